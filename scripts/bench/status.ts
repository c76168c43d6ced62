import type { Section } from "./section.ts";
import { fixed, interleave, median, summarise } from "./statistics.ts";
import { newUser } from "./user.ts";

const ACCOUNTS = 10;
const LATENCY_MS = 100;
const ROUNDS = 15;

/** Whether accounts are asked side by side. Each has one running deployment, and every run must find them all. */
export const section: Section = {
  name: "status",
  async run() {
    await using user = await newUser({ accounts: ACCOUNTS, latencyMs: LATENCY_MS });
    const status = async (accounts: number): Promise<number> => {
      await user.useAccounts(accounts);
      return user.time(
        [user.mgpux, "status", "--all"],
        new RegExp(`(^m-gpux-llm-api .* running .*\\n){${accounts}}`, "m"),
      );
    };
    const contestants = { one: () => status(1), many: () => status(ACCOUNTS) };
    await interleave(1, contestants);
    const { one, many } = await interleave(ROUNDS, contestants);

    const ratio = median(many) / median(one);
    return {
      title: `\`status --all\`, at ${LATENCY_MS} ms a call`,
      table: [["Accounts", "Time, ms"], ["1", summarise(one, 0)], [`${ACCOUNTS}`, summarise(many, 0)]],
      targets: [{ goal: "At most 1.5× one account", measured: `${fixed(ratio, 2)}×`, met: ratio <= 1.5 }],
    };
  },
};
