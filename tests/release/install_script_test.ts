import assert from "node:assert/strict";
import { join } from "node:path";
import { archive, writeInstallScript } from "../../scripts/release/archives.ts";
import { archiveName, TARGETS, writeChecksums } from "../../scripts/release/assets.ts";
import { succeed } from "../support/checkout.ts";
import { newUser, ROOT } from "../support/cli.ts";

const SCRIPT = join(ROOT, "install.sh");
const UNAME = '#!/bin/sh\nif [ "$1" = -s ]; then echo "${PLATFORM% *}"; else echo "${PLATFORM#* }"; fi\n';

/** A release laid out as GitHub serves it. Its executables are scripts that say which one they are. */
async function publish(user, path, version, program = (target) => `echo m-gpux ${version} ${target}`) {
  const release = join(user.home, "releases", path);
  await Deno.mkdir(release, { recursive: true });
  for (const target of TARGETS.filter((name) => !name.includes("windows"))) {
    await user.write(join(user.home, "stage", "m-gpux"), `#!/bin/sh\n${program(target)}\n`);
    await archive(join(user.home, "stage"), join(release, archiveName(target)));
  }
  await writeChecksums(release);
  return release;
}

Deno.test("shellcheck finds nothing in the install script", async () => {
  await using user = await newUser();
  assert.equal((await succeed(user, ["shellcheck", SCRIPT])).stdout, "");
});

Deno.test("the install script", async (t) => {
  await using user = await newUser({ PLATFORM: "Linux x86_64" });
  await using server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    ({ url }) =>
      Deno.readFile(user.home + new URL(url).pathname).then((bytes) => new Response(bytes))
        .catch(() => new Response("Not found", { status: 404 })),
  );
  user.env.MGPUX_RELEASES_URL = `http://127.0.0.1:${server.addr.port}/releases`;
  user.env.TMPDIR = await Deno.makeTempDir({ dir: user.home });
  await user.install("uname", UNAME);
  await publish(user, "latest/download", "2.0.0");
  await publish(user, "download/v1.0.0", "1.0.0");

  const bin = join(user.home, ".local", "bin");
  const install = (args = [], env = {}) => succeed(user, ["sh", SCRIPT, ...args], { env });
  const installed = async (folder = bin) => (await succeed(user, [join(folder, "m-gpux")])).stdout.trim();
  async function refuses(args, env, reason) {
    const before = await installed();
    await assert.rejects(install(args, env), reason);
    assert.equal(await installed(), before);
    assert.deepEqual([bin, user.env.TMPDIR].flatMap((at) => [...Deno.readDirSync(at)].map(({ name }) => name)), [
      "m-gpux",
    ]);
  }

  await t.step("picks the binary for the platform", async () => {
    const platforms = ["Linux x86_64", "Linux aarch64", "Darwin x86_64", "Darwin arm64"];
    for (const [index, PLATFORM] of platforms.entries()) {
      assert((await install([], { PLATFORM })).stdout.includes(`Add ${bin} to your PATH`));
      assert.equal(await installed(), `m-gpux 2.0.0 ${TARGETS[index]}`);
    }
  });

  await t.step("takes a version and a folder, and runs from a pipe", async () => {
    const folder = join(user.home, "my tools");
    const env = { MGPUX_INSTALL_DIR: folder, PATH: `${folder}:${user.env.PATH}` };
    const { stdout } = await succeed(user, ["sh", "-s", "v1.0.0"], { env, stdin: await Deno.readTextFile(SCRIPT) });
    assert.match(stdout, /^Run `m-gpux` to begin/m);
    assert.match(await installed(folder), /^m-gpux 1\.0\.0/);
  });

  await t.step("refuses a download that fails its checksum, or has none", async () => {
    const release = await publish(user, "download/v3.0.0", "3.0.0");
    await Deno.writeTextFile(join(release, archiveName(TARGETS[0])), "\0", { append: true });
    await refuses(["3.0.0"], {}, /the checksum of m-gpux-\S+ is wrong/);
    await Deno.writeTextFile(join(release, "SHA256SUMS"), "");
    await refuses(["3.0.0"], {}, /has no checksum for/);
  });

  await t.step("keeps the old binary when the new one is missing or does not run", async () => {
    await publish(user, "download/v4.0.0", "4.0.0", () => "exit 1");
    await refuses(["4.0.0"], {}, /does not run on this machine/);
    await refuses(["9.9.9"], {}, /the download of .* failed/);
    await refuses(["../1.0.0"], {}, /is not a version/);
  });

  await t.step("names a platform that has no binary", async () => {
    await refuses([], { PLATFORM: "FreeBSD amd64" }, /no binary for FreeBSD amd64/);
    await refuses([], { PLATFORM: "MINGW64_NT x86_64" }, /this is Windows/);
    const ldd = await user.install("ldd", "#!/bin/sh\necho 'musl libc' >&2; exit 1\n");
    await refuses([], {}, /no binary for Linux with musl/).finally(() => Deno.remove(ldd));
  });

  await t.step("downloads from the repository that released it, and guesses none", async () => {
    await user.install("curl", "#!/bin/sh\nexit 22\n");
    const env = { MGPUX_RELEASES_URL: undefined };
    await refuses([], env, /does not know where the releases are/);
    await writeInstallScript(user.cwd, "OWNER/NAME");
    const asked = /of https:\/\/github\.com\/OWNER\/NAME\/releases\/latest\/download\/SHA256SUMS failed/;
    await assert.rejects(succeed(user, ["sh", "install.sh"], { env }), asked);
  });
});
