import assert from "node:assert/strict";
import * as fc from "fast-check";
import { DAY_MS, HOUR_MS, lastDays, monthOf } from "../../../lib/cost/calendar.ts";
import { formatMoney, parseMoney, sumMoney, toUsd } from "../../../lib/cost/money.ts";
import { outlookOf } from "../../../lib/cost/outlook.ts";
import { findRoundTheClock } from "../../../lib/cost/round_the_clock.ts";
import { groupCharges, toCsv } from "../../../lib/cost/rows.ts";

const NOON = Date.UTC(2026, 3, 16, 12);
const charge = (name, time, usd, more) => ({
  objectId: `ap-${name}`,
  name,
  environment: "main",
  time,
  cost: parseMoney(`${usd}`),
  ...more,
});

Deno.test("money is read as Modal writes it, and summed exactly", () => {
  const read = (text) => formatMoney(parseMoney(text));
  assert.deepEqual(["0E-8", "1.5E+2", "3e-8", "-30.00000000", ".5"].map(read), [
    "0.00",
    "150.00",
    "0.00000003",
    "-30.00",
    "0.50",
  ]);
  for (const text of ["", ".", "NaN", "1,5", "$1", "1e999", "9".repeat(101)]) assert.equal(parseMoney(text), undefined);
  assert.equal(toUsd(sumMoney(["0.1", "0.2"].map(parseMoney))), 0.3);
  assert.equal(toUsd(sumMoney(Array(100_000).fill(parseMoney("0.00001")))), 1);
});

Deno.test("any amount survives writing and reading, and any text that is taken means the same number", async () => {
  const options = { seed: 20_264, numRuns: 2000 };
  const amounts = fc.bigInt({ min: -(10n ** 30n), max: 10n ** 30n });
  await fc.assert(fc.asyncProperty(amounts, (money) => parseMoney(formatMoney(money)) === money), options);
  await fc.assert(
    fc.asyncProperty(fc.string({ unit: fc.constantFrom(..."0159.eE+- x"), maxLength: 6 }), (text) => {
      const money = parseMoney(text);
      return money === undefined || Math.abs(toUsd(money) - Number(text)) < 1e-17;
    }),
    options,
  );
});

Deno.test("the month's estimate follows its pace, which is never taken over less than a day", () => {
  const month = { metered: parseMoney("15.5"), credits: 0n };
  const { leftUsd, estimateUsd } = outlookOf("a", month, NOON, 15.6);
  assert.deepEqual([leftUsd, estimateUsd], [0.1, 30]);
  assert.equal(outlookOf("a", month, Date.UTC(2026, 3, 1)).estimateUsd, 465);
  assert.equal(outlookOf("a", undefined, NOON, 30).leftUsd, null);
  assert.deepEqual(monthOf(Date.UTC(2026, 11, 31, 23)), { start: Date.UTC(2026, 11), end: Date.UTC(2027, 0) });
});

Deno.test("only an app that is billed evenly, day and night and up to now, looks forgotten", () => {
  const hours = (name, usdAt, more) =>
    Array.from({ length: 52 }, (_, ago) => charge(name, NOON - (ago + 1) * HOUR_MS, usdAt(ago), more));
  const found = findRoundTheClock([
    ...hours("forgotten", () => 0.8),
    ...hours("restarted", (ago) => ago === 30 ? 0 : 0.5),
    ...hours("reported-late", (ago) => ago < 2 ? 0 : 0.5),
    ...hours("office-hours", (ago) => ago % 24 < 9 ? 4 : 0),
    ...hours("stopped", (ago) => ago < 4 ? 0 : 0.8),
    ...hours("new", (ago) => ago < 30 ? 0.8 : 0),
    ...hours("busy", (ago) => ago < 24 ? 3 : 1),
    ...hours("tiny", () => 0.01),
    ...hours("volume", () => 0.8, { objectId: "vo-1" }),
  ], NOON + 60_000);
  assert.deepEqual(found.map(({ name, usdPerDay }) => [name, usdPerDay]), [
    ["forgotten", 19.2],
    ["restarted", 11.75],
    ["reported-late", 12],
  ]);
});

Deno.test("days without charges are listed, today too at the stroke of midnight", () => {
  const midnight = Date.UTC(2026, 2, 1);
  const ledgers = [{ profile: "a", charges: [charge("x", midnight - DAY_MS, 2)] }];
  const csv = toCsv(groupCharges(ledgers, "day", lastDays(3, midnight)), "day");
  assert.equal(csv, "day,usd\n2026-02-27,0.00\n2026-02-28,2.00\n2026-03-01,0.00");
});

Deno.test("names stay text in a spreadsheet, and an unknown cost stays empty", () => {
  const cell = (profile) => toCsv([{ profile }], "account").replace("profile,usd\n", "");
  const names = ["=1+1", "+x", "-x", "@x", "\t=x", "007", "1e5", "TRUE", 'a,"b"', "a;=1", "a\n=1", "café"];
  assert.deepEqual(names.map(cell), [
    ...["'=1+1,", "'+x,", "'-x,", "'@x,", `"'\t=x",`, "'007,", "'1e5,", "'TRUE,"],
    ...['"a,""b""",', '"a;=1",', '"a\n=1",', "café,"],
  ]);
  for (const name of ["dec-21", "March 2026", "sept1", "$5", "(5)", "#N/A", "'x"]) {
    assert.equal(cell(name), `'${name},`);
  }
  for (const name of ["decoder", "mar-1-run", "論文", "gpt2"]) assert.equal(cell(name), `${name},`);
});
