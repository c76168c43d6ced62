// Every address that a prompt names here is a server of the test's own on loopback, and names are resolved by the test.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { once } from "node:events";
import { createServer } from "node:http";
import { isPublicAddress } from "../../../proxy/guards/media/addresses.ts";
import { eventually } from "../../support/wait.ts";
import { serve, statusOf } from "../harness.ts";

const PICTURE = Buffer.from(Uint8Array.from({ length: 200_001 }, (_, index) => index % 251));
const DATA_URL = `data:image/png;base64,${PICTURE.toString("base64")}`;
const picture = (url) => ({ messages: [{ role: "user", content: [{ type: "image_url", image_url: { url } }] }] });

async function startSite() {
  const site = { requests: [], open: 0 };
  const server = createServer(({ url, headers }, response) => {
    site.requests.push(headers.host + url);
    site.open++;
    response.on("close", () => site.open--);
    if (url.startsWith("/to/")) response.writeHead(302, { location: decodeURIComponent(url.slice(4)) }).end();
    else if (url === "/loop") response.writeHead(302, { location: url }).end();
    else if (url === "/slow") response.write("a");
    else response.writeHead(url === "/gone" ? 404 : 200, { "content-type": 'image/png; a="' }).end(PICTURE);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const close = () => new Promise((resolve) => server.close(resolve).closeAllConnections());
  return Object.assign(site, { port: server.address().port, [Symbol.asyncDispose]: close });
}

/** All of it is loopback. Only an address that was just looked up under the name `public.test` passes for public. */
function testNetwork() {
  let lastName;
  const network = {
    lookups: [],
    resolve(name) {
      network.lookups.push(lastName = name);
      return name.endsWith(".test") ? Promise.resolve(["127.0.0.1"]) : Promise.reject(new Error("ENOTFOUND"));
    },
    allows(address) {
      const [name] = [lastName, lastName = undefined];
      return name === "public.test" || isPublicAddress(address);
    },
  };
  return network;
}

Deno.test("only addresses that anyone can reach count as public", () => {
  const inside = "0.0.0.0 10.1.2.3 100.64.0.1 127.0.0.1 169.254.0.1 172.31.255.255 192.168.1.1 198.18.0.1 224.0.0.1 " +
    "255.255.255.255 :: ::1 ::ffff:127.0.0.1 ::ffff:a00:1 64:ff9b::a00:1 2002:a00:1:: 2001::1 fd00::1 fe80::1 ff02::1 name";
  for (const address of inside.split(" ")) assert.equal(isPublicAddress(address), false, address);
  for (const address of ["11.0.0.1", "172.32.0.1", "100.128.0.1", "2600::1"]) {
    assert.ok(isPublicAddress(address), address);
  }
});

Deno.test("a private address is refused, however and wherever a prompt writes it", async () => {
  await using site = await startSite();
  await using api = await serve({ mediaNetwork: testNetwork() });
  const at = `:${site.port}/a.png`;
  const url = `http://127.0.0.1${at}`;
  const hosts = [
    "127.0.0.1",
    "2130706433",
    "0x7f.1",
    "[::ffff:127.0.0.1]",
    "inner.test",
    "public.test@127.0.0.1",
    "none.invalid",
  ];
  const content = (part) => ({ messages: [{ role: "user", content: [part] }] });
  const source = { type: "image", source: { type: "url", url } };
  const requests = [
    ...hosts.map((host) => ["/v1/chat/completions", picture(`http://${host}${at}`)]),
    ["/v1/chat/completions", picture(` HTTP://127.0.0.1${at}`)],
    ["/v1/chat/completions", picture(`http://public.test:${site.port}/to/${encodeURIComponent(url)}`)],
    ["/v1/chat/completions", content({ image_url: url })],
    ["/v1/chat/completions", content({ type: "video_url", video_url: { url } })],
    ["/v1/chat/completions", content({ type: "audio_url", audio_url: { url } })],
    [
      "/v1/chat/completions",
      JSON.stringify(picture(url)).replace('"url"', '"\\u0075rl"').replace("http", "\\u0068ttp"),
    ],
    ["/v1/messages", content(source)],
    ["/v1/messages/count_tokens", content({ type: "tool_result", content: [source] })],
    ["/v1/responses", { input: [{ role: "user", content: [{ type: "input_image", image_url: url }] }] }],
    ["/v2/embed", { images: [url] }],
    ["/tokenize", picture(url)],
  ];
  for (const [path, body] of requests) {
    const response = await api.post(path, body);
    assert.equal(response.status, 400, JSON.stringify(body));
    assert.match((await response.json()).error.message, /not on the public internet.*--allow-private-media/);
  }
  for (const odd of [`httpx://127.0.0.1${at}`, `${url}?${"a".repeat(9000)}`]) {
    assert.equal(await statusOf(api.chat(picture(odd))), 400);
  }
  assert.deepEqual([api.engine.requests, site.requests.filter((request) => !request.includes("/to/"))], [[], []]);
});

Deno.test("public media are fetched by the proxy, so the engine has no name to look up again", async () => {
  await using site = await startSite();
  const mediaNetwork = testNetwork();
  await using api = await serve({ mediaNetwork });
  const host = `public.test:${site.port}`;
  assert.equal(await statusOf(api.chat(picture(`http://${host}/to/%2F%C3%A9.png`))), 200);
  assert.ok(api.engine.requests[0].json.messages[0].content[0].image_url.url === DATA_URL);
  assert.deepEqual([site.requests.length, site.requests[1].startsWith(host), mediaNetwork.lookups.length], [
    2,
    true,
    2,
  ]);
});

Deno.test("media that are missing, endless, slow or too large are refused with the cause", async () => {
  await using site = await startSite();
  const address = (path) => picture(`http://public.test:${site.port}${path}`);
  const cases = [
    ["/gone", {}, 400, /status 404/],
    ["/loop", {}, 400, /too many redirects/],
    ["/slow", { timings: { mediaMs: 100 } }, 400, /did not arrive within 0.1 s/],
    ["/a.png", { limits: { maxBodyBytes: 250_000 } }, 413, /With its media/],
  ];
  for (const [path, config, status, cause] of cases) {
    await using api = await serve({ mediaNetwork: testNetwork(), ...config });
    const response = await api.chat(address(path));
    assert.equal(response.status, status);
    assert.match((await response.json()).error.message, cause);
    await eventually(() => site.open === 0);
    assert.deepEqual([api.engine.requests, api.notices], [[], []]);
  }
});

Deno.test("data URLs, text and the arguments of tools pass as they are, and all does if the owner allows it", async () => {
  await using site = await startSite();
  const url = `http://127.0.0.1:${site.port}/a.png`;
  const toolUse = { type: "tool_use", input: { url, image_url: url, source: { url } } };
  const cases = [
    [{}, picture(DATA_URL)],
    [{}, { messages: [{ content: url }, { content: [toolUse] }], tools: [{ default: { image_url: url } }] }],
    [{ allowPrivateMedia: true }, picture(url)],
  ];
  for (const [config, body] of cases) {
    await using api = await serve({ mediaNetwork: testNetwork(), ...config });
    assert.equal(await statusOf(api.chat(body)), 200);
    assert.deepEqual(api.engine.requests[0].json.messages, body.messages);
  }
  assert.deepEqual(site.requests, []);
});
