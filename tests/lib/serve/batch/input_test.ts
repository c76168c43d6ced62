import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import * as fc from "fast-check";
import { csvLine, recordsOf } from "../../../../lib/serve/batch/csv.ts";
import { linesOf } from "../../../../lib/serve/batch/lines.ts";
import { parseTemplate } from "../../../../lib/serve/batch/template.ts";
import { batchFolder, chatLine, jsonl } from "./support.ts";

const promptsOf = (job) => job.items().map(({ body }) => body.messages.at(-1).content).toArray();

Deno.test("a CSV file gives the same prompts however it was saved", () => {
  using folder = batchFolder();
  const clean = 'id,text\n007,"Café, ""très"" bon\nvraiment"\n8,plain\n';
  const withSeparator = (separator) => clean.replace(/(id|\d),/g, `$1${separator}`);
  const saved = {
    clean,
    "a mark": `\ufeff${clean}`,
    "CRLF": clean.replaceAll("\n", "\r\n"),
    "CR CR LF": clean.replaceAll("\n", "\r\r\n"),
    "CR": clean.replaceAll("\n", "\r"),
    "no last line end": clean.trimEnd(),
    "semicolons": withSeparator(";"),
    "bars": withSeparator("|"),
    "spaces after commas": withSeparator(", "),
    "Excel's hint": `sep=;\n${withSeparator(";")}`,
    "Excel's Unicode text": Buffer.from(`\ufeff${withSeparator("\t").replaceAll("\n", "\r\n")}`, "utf16le"),
    "UTF-16 BE": Buffer.from(clean, "utf16le").swap16(),
    "Windows-1252": Buffer.from(clean, "latin1"),
    "empty rows": `\n,\n${clean.replace("8,", "\n , \n8,")},,,\n\n`,
    "a title": `Reviews of May,\n\n${clean}`,
    "another case": clean.replace("id,text", '"ID"," Text "'),
    "empty columns": clean.replace("text\n", "text,,\n").replace("plain", "plain,,,"),
  };
  for (const [how, content] of Object.entries(saved)) {
    folder.write("in.csv", content);
    const prompts = promptsOf(folder.check("in.csv", { prompt: "{id}: {text}" }));
    assert.deepEqual(prompts, ['007: Café, "très" bon\nvraiment', "8: plain"], how);
  }
  assert.equal(folder.warnings.length, 2);
  assert.match(folder.warnings.join("\n"), /Windows-1252. If "Café" on line 2 is wrong[^]*header .* is on line 3/);
});

Deno.test("one column keeps its commas, and another code page is read only when named", () => {
  using folder = batchFolder();
  folder.write("in.csv", 'text\nyes, and no\n"a; b"\n');
  assert.deepEqual(promptsOf(folder.check("in.csv", { prompt: "{text}" })), ["yes, and no", "a; b"]);
  folder.write("in.csv", Buffer.from("text\nok\n\xcf\xf0\xe8\xe2\xe5\xf2\n", "latin1"));
  assert.throws(() => folder.check("in.csv", { prompt: "{text}" }), /line 3 is not valid UTF-8/);
  assert.deepEqual(promptsOf(folder.check("in.csv", { prompt: "{text}", encoding: "windows-1251" })), ["ok", "Привет"]);
  folder.write("in.csv", Buffer.concat([Buffer.from("text\ncafé\n"), Buffer.from("café\n", "latin1")]));
  assert.throws(() => folder.check("in.csv", { prompt: "{text}" }), /line 3 is not valid UTF-8/);
});

Deno.test("a fault is reported with its line", () => {
  using folder = batchFolder();
  const second = (fields) => `${jsonl([chatLine(1)])}\n${jsonl([{ ...chatLine(2), ...fields }])}`;
  const faults = [
    ["a.csv", 'a,b\n"x\ny",2\n1,2,3\n', "{a}", /line 4 has 3 cells, and the header has 2/],
    ["a.csv", 'a,b\n1,2\n"x,2\n3,4\n', "{a}", /line 3 opens a quote that is never closed/],
    ["a.csv", 'a,b\n"x" y,2\n', "{a}", /line 2 has a quoted cell that goes on/],
    ["a.csv", "a,b\n1,2\n3\n", "{b}", /line 3 has no column "b"/],
    ["a.csv", "id;text\n1;2\n", "{txet}", /line 1 has no column "txet"/],
    ["a.csv", "a,a\n1,2\n", "{a}", /line 1 has two columns named "a"/],
    ["a.csv", "a,b\n,\n", "{a}", /has no rows/],
    ["a.csv", "", "{a}", /has no rows/],
    ["a.csv", "a,b\n1,2\n", undefined, /needs --prompt/],
    ["a.xlsx", "PK\x03\x04\x14\x00", "{a}", /is a workbook/],
    ["a.jsonl", '{"a": 1}\n', undefined, /needs --prompt/],
    ["a.jsonl", '{"a": 1}\n{"b": 1}\n', "{a}", /line 2 has no column "a"/],
    ["a.jsonl", '{"a": 1}\n', "{constructor}", /line 1 has no column/],
    ["a.jsonl", '{"a": 1}\n\n{"a": \n', "{a}", /line 3 is not valid JSON/],
    ["a.json", '[{"a": 1}]', "{a}", /line 1 is not a JSON object/],
    ["a.jsonl", second({ custom_id: "1" }), undefined, /line 3 repeats the custom_id "1" of line 1/],
    ["a.jsonl", second({ custom_id: undefined }), undefined, /line 3 needs a "custom_id"/],
    ["a.jsonl", second({ url: "/v1/load_lora_adapter" }), undefined, /line 3 needs a "url"/],
    ["a.jsonl", second({ method: "GET" }), undefined, /line 3 has a "method"/],
    ["a.jsonl", second({ body: { messages: "Hi" } }), undefined, /line 3 needs "messages"/],
    ["a.jsonl", second({ url: "/v1/embeddings" }), undefined, /line 3 needs "input"/],
    ["a.jsonl", second({ body: { ...chatLine(2).body, stream: true } }), undefined, /line 3 asks for "stream"/],
  ];
  for (const [name, content, prompt, message] of faults) {
    folder.write(name, content);
    assert.throws(() => folder.check(name, { prompt }), { name: "CliError", message });
  }
  assert.throws(() => folder.check("absent.csv"), /Cannot read .*absent.csv: no such file/);
});

Deno.test("a template fills in columns once, and leaves JSON and doubled braces as text", () => {
  const template = parseTemplate('{a} { b c } {{a}} {"label": {"x": 1}} {}');
  assert.deepEqual(template.columns, ["a", "b c"]);
  assert.equal(template.fill(() => "{a}$&"), '{a}$& {a}$& {a} {"label": {"x": 1}} {}');
  assert.throws(() => parseTemplate("Summarise {{text}}"), /names no column/);
});

Deno.test("a row of JSONL keeps its own spelling, and a long number its digits", () => {
  using folder = batchFolder();
  const row = '{"id": 12345678901234567891, "score": 1.0, "answer": ["a"]}';
  folder.write("in.jsonl", `\ufeff ${row} \r\n`);
  const [item] = folder.check("in.jsonl", { prompt: "{id} {answer}" }).items();
  assert.equal(item.body.messages[0].content, '12345678901234567891 ["a"]');
  const added = '"answer_2":null,"finish_reason":null,"error":"no","request_id":"req_1"}\n';
  assert.equal(item.record("req_1", { error: "no" }), `${row.slice(0, -1)},${added}`);
});

Deno.test("lines are the same wherever a chunk of the file ends", () => {
  using folder = batchFolder();
  for (let length = 32 * 1024 - 8; length <= 32 * 1024; length++) {
    folder.write("in.txt", `${"x".repeat(length)}🙂\r\n\r\nb\rc`);
    const lines = linesOf({ path: folder.path("in.txt"), encoding: "utf-8" }).map(({ text }) => text.slice(-2));
    assert.deepEqual([...lines], ["🙂", "", "b", "c"]);
  }
});

Deno.test("cells that are written read back the same, and none is a formula", async () => {
  const cell = fc.string({ unit: fc.constantFrom(..."a1é ,;\t|\"'\n") });
  const property = fc.property(
    fc.array(cell, { minLength: 1 }),
    fc.constantFrom(",", ";", "\t"),
    (cells, separator) => {
      const lines = csvLine(cells, separator).split("\n").slice(0, -1).map((text, number) => ({ number, text }));
      assert.deepEqual([...recordsOf("", lines, separator)].map((record) => record.cells), [cells]);
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 500 });
  assert.equal(
    csvLine(["=1+1", "@a", " +a", "-1+1", "- one", "-1.5", "007"], ","),
    "'=1+1,'@a,' +a,'-1+1,'- one,-1.5,007\n",
  );
});
