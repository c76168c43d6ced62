/** Dollars in units of 10^-18, so that sums of Modal's decimal amounts are exact. */
export type Money = bigint;

const PLACES = 18;
const MAX_LENGTH = 100;
const DECIMAL = /^([+-]?)(?=\.?\d)(\d*)\.?(\d*)(?:e([+-]?\d{1,2}))?$/i;

/** Reads an amount as Modal writes it, such as `1.25` or `0E-8`. Undefined for anything else. */
export function parseMoney(text: string): Money | undefined {
  const match = text.length <= MAX_LENGTH && DECIMAL.exec(text);
  if (!match) return undefined;
  const [, sign, whole = "", fraction = "", exponent = "0"] = match;
  const shift = PLACES + Number(exponent) - fraction.length;
  const digits = BigInt(whole + fraction);
  const units = shift >= 0 ? digits * 10n ** BigInt(shift) : digits / 10n ** BigInt(-shift);
  return sign === "-" ? -units : units;
}

export function sumMoney(amounts: readonly Money[]): Money {
  return amounts.reduce((sum, amount) => sum + amount, 0n);
}

/** The exact amount, with at least two decimals and no exponent. */
export function formatMoney(money: Money): string {
  const digits = (money < 0n ? -money : money).toString().padStart(PLACES + 1, "0");
  const fraction = digits.slice(-PLACES).replace(/0+$/, "").padEnd(2, "0");
  return `${money < 0n ? "-" : ""}${digits.slice(0, -PLACES)}.${fraction}`;
}

/** The nearest number. Convert last, after summing. */
export function toUsd(money: Money): number {
  return Number(formatMoney(money));
}
