import { run } from "../release/script.ts";
import { CHAT_PATH, chatBody, HEADERS, Rig } from "./rig.ts";
import type { Section } from "./section.ts";
import { interleave, summarise } from "./statistics.ts";

const ROUNDS = 15;

/** What the proxy adds to a cold start: from its launch to a completion, with the engine already up. */
export const section: Section = {
  name: "first-answer",
  async run() {
    await using rig = await Rig.create();
    const engine = await rig.startEngine();
    await Deno.writeTextFile(rig.path("empty.js"), "");
    const times = await interleave(ROUNDS, {
      async empty() {
        const startedAt = performance.now();
        await run(Deno.execPath(), ["run", "--no-config", rig.path("empty.js")]);
        return performance.now() - startedAt;
      },
      async proxy() {
        const startedAt = performance.now();
        await using proxy = rig.startProxy({ upstream: engine.url });
        await proxy.answers(CHAT_PATH, { method: "POST", headers: HEADERS, body: chatBody() }, 2);
        return performance.now() - startedAt;
      },
    });
    return {
      title: "Proxy start to first answer",
      table: [
        ["What", "Time, ms"],
        ["An empty Deno program, start to exit", summarise(times.empty)],
        ["The proxy, start to first completion", summarise(times.proxy)],
      ],
      targets: [],
    };
  },
};
