// What someone would write in place of `serve batch`: no checks, no order, and nothing saved until the end.
const [server, key, input, output, concurrency] = Deno.args;
const headers = { authorization: `Bearer ${key}`, "content-type": "application/json" };
const lines = Deno.readTextFileSync(input).trimEnd().split("\n").values();
const answers = [];

async function work() {
  for (const line of lines) {
    const { url, body } = JSON.parse(line);
    const send = () => fetch(server + url, { method: "POST", headers, body: JSON.stringify(body) });
    let response = await send();
    while (response.status === 429) response = await response.text().then(send);
    answers.push(await response.text());
  }
}

await Promise.all(Array.from({ length: Number(concurrency) }, work));
Deno.writeTextFileSync(output, `${answers.join("\n")}\n`);
console.log(`${answers.length} answered`);
