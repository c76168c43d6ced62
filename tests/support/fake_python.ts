import { join } from "node:path";
import { shellQuote } from "../../lib/base/quoting.ts";
import { installFakeVllm } from "./engine.ts";

/**
 * Makes a stand-in Python the only program on `user`'s PATH. It makes environments, notes what pip is asked for
 * without any network, and runs the stand-in engine for `transformers serve`.
 *
 * The result has `installs()` and `engineArgs()`, and `onPip(script)`: shell lines run for each `pip install`, with its
 * arguments in `$*`.
 */
export async function installFakePython(user, { name = "python3", version = "3.12", hasPip = true } = {}) {
  const folder = join(user.home, "fake-python");
  const vllm = await installFakeVllm(folder);
  const file = (name) => shellQuote(join(folder, name));
  const script = `#!/bin/sh
PATH=/usr/bin:/bin
[ "$1 $2 $3 $4" = "-I -X utf8 -u" ] || exit 64
shift 4
case "$1 $2" in
  "-c "*) echo "${version} ${hasPip ? "True" : "False"} $0" ;;
  "-m venv") mkdir -p "$3/bin" && ln -s "$0" "$3/bin/python" ;;
  "-m pip" | "-m uv")
    [ "$2" = pip ] || grep -q ' uv==' ${file("installs")} || exit 1
    echo "$*" >> ${file("installs")}
    . ${file("on-pip")}
    case "$*" in *vllm==*) cp ${file("vllm")} "$(dirname "$0")" ;; esac ;;
  "-m transformers.cli.transformers")
    printf '%s\\n' "$@" > ${file("engine-args")}
    model=$4
    shift $(($# - 4))
    exec ${file("vllm")} serve "$model" "$@" ;;
  *) exit 64 ;;
esac
`;
  await user.install(name, script);
  user.env.PATH = join(user.home, "bin");
  const lines = (name) => Deno.readTextFileSync(join(folder, name)).split("\n").slice(0, -1);
  const onPip = (script) => user.write(join(folder, "on-pip"), script);
  await Promise.all([onPip(""), user.write(join(folder, "installs"), "")]);
  return { vllm, onPip, installs: () => lines("installs"), engineArgs: () => lines("engine-args") };
}
