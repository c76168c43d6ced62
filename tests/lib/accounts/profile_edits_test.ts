import assert from "node:assert/strict";
import { join } from "node:path";
import * as fc from "fast-check";
import { activateProfile, removeProfile, saveProfile } from "../../../lib/accounts/profile_edits.ts";
import { parseTables, readProfiles } from "../../../lib/accounts/profiles.ts";
import { CliError } from "../../../lib/base/errors.ts";
import { newUser } from "../../support/cli.ts";
import { testPython } from "../../support/python.ts";

const token = (name, serial = 0) => ({ name, tokenId: `ak-id${serial}`, tokenSecret: `as-secret${serial}` });
const NAMES = ["work", "work-2", "lab.v2", "default", "constructor"];

/** A profile's lines as a person might write them. Each line is unique in the file. */
const section = (name) =>
  fc.record({
    above: fc.constantFrom([], [`# about ${name}`], [`# about ${name} 😀`, ""]),
    indent: fc.constantFrom("", "  ", "\t"),
    active: fc.constantFrom([], ["active = true"], [`active=true # ${name} is my main`], ["active = false"]),
    extras: fc.subarray([
      `# inside ${name}`,
      `environment = '${name}'  # é`,
      `notes = """\n[${name}-not-a-table]\nactive = true, says ${name}"""`,
      `sizes = [ # ${name}\n  "${name}"]`,
    ]),
    gap: fc.constantFrom([], [""], ["", ""]),
  }).map(({ above, indent, active, extras, gap }) => {
    const keys = [...extras, `token_id   = "ak-${name}"`, `token_secret = "as-${name}" # keep`].map((line) =>
      indent + line
    );
    const own = [`["${name}"] # header`, ...keys].join("\n").split("\n");
    return { name, above: above.filter(Boolean), own, text: [...above, own[0], ...active, ...own.slice(1), ...gap] };
  });

const files = fc.shuffledSubarray(NAMES).chain((names) => fc.tuple(...names.map(section)));
const steps = fc.array(fc.tuple(fc.constantFrom("add", "switch", "remove"), fc.constantFrom(...NAMES)), {
  minLength: 1,
  maxLength: 6,
});

Deno.test("any run of add, switch and remove leaves a valid file with the other lines intact", async () => {
  await using user = await newUser();
  const path = user.modalConfig;
  const outcomes = [];

  const property = fc.asyncProperty(
    files,
    fc.constantFrom("\n", "\r\n"),
    fc.boolean(),
    steps,
    async (sections, eol, ended, steps) => {
      await user.write(path, [...sections.flatMap(({ text }) => text), ...ended ? [""] : []].join(eol));
      const tokens = new Map(sections.map(({ name }) => [name, `ak-${name}`]));
      let kept = sections.flatMap((
        { name, above, own },
      ) => [...above.map((line) => ({ line })), ...own.map((line) => ({ line, name }))]);

      for (const [serial, [verb, name]] of steps.entries()) {
        const before = await user.read(path);
        const edit = {
          add: () => saveProfile(path, token(name, serial), { replace: true }),
          switch: () => activateProfile(path, name),
          remove: () => removeProfile(path, name),
        }[verb];
        if (verb !== "add" && !tokens.has(name)) {
          await assert.rejects(edit(), /no profile named/);
          assert.equal(await user.read(path), before);
          continue;
        }
        await edit();
        if (verb === "add") tokens.set(name, `ak-id${serial}`);
        if (verb === "remove") tokens.delete(name);
        kept = kept.filter((entry) =>
          entry.name !== name || verb === "switch" || (verb === "add" && !/token_/.test(entry.line))
        );

        const [text, profiles] = [await user.read(path), await readProfiles(path)];
        assert.deepEqual(profiles.map(({ name, tokenId }) => [name, tokenId]), [...tokens]);
        const active = profiles.filter(({ active }) => active).map(({ name }) => name);
        assert.equal(active.length, Math.min(1, tokens.size));
        if (verb !== "remove") assert.deepEqual(active, [name]);
        if (verb !== "remove") assert.deepEqual(text.match(/#.*/g), before.match(/#.*/g));
        const wanted = kept.map(({ line }) => line);
        assert.deepEqual(text.split(eol).filter((line) => wanted.includes(line)), wanted);
        outcomes.push([text, profiles.map(({ name, active }) => [name, active])]);
      }
    },
  );
  await fc.assert(property, { seed: 11, numRuns: 80 });

  // The `toml` package is what Modal's Python client reads the file with.
  const script = "import io, json, sys, toml\n" +
    "files = [toml.load(io.StringIO(text, newline=None)) for text in json.load(sys.stdin)]\n" +
    "print(json.dumps([[[name, table.get('active') is True] for name, table in file.items()] for file in files]))";
  const stdin = JSON.stringify(outcomes.map(([text]) => text));
  const python = await user.spawn([(await testPython()).python, "-c", script], { stdin }).finished;
  assert.equal(python.stderr, "");
  assert.deepEqual(python.json, outcomes.map(([, profiles]) => profiles));
});

Deno.test("removing a profile takes its sub-tables, and leaves the comment above the next", async () => {
  await using user = await newUser();
  const rest = '# The lab pays for this one\n[lab]\ntoken_id = "ak-lab"\n';
  await user.write(user.modalConfig, `[old]\nactive = true\n\n[old.extra]\nx = 1\n\n${rest}`);
  assert.deepEqual(await removeProfile(user.modalConfig, "old"), { active: "lab", promoted: true });
  assert.equal(await user.read(user.modalConfig), `${rest}active = true\n`);
});

Deno.test("profiles written inline or with dotted keys are edited too", async () => {
  await using user = await newUser();
  const path = await user.write("modal.toml", 'a = { token_id = "ak-a", active = true }\nb.token_id = "ak-b"\n');
  const summary = async () => (await readProfiles(path)).map(({ name, active }) => name + (active ? "*" : "")).join();
  await activateProfile(path, "b");
  assert.equal(await summary(), "a,b*");
  await saveProfile(path, token("c"));
  assert.equal(await summary(), "a,b,c*");
  await removeProfile(path, "a");
  await removeProfile(path, "b");
  assert.equal(await summary(), "c*");
});

Deno.test("an edit goes through a link, is private, and loses nothing to edits at the same moment", async () => {
  await using user = await newUser();
  const target = await user.write(join(user.home, "dotfiles", "modal.toml"), "", { mode: 0o644 });
  await Deno.symlink(target, user.modalConfig);
  await Promise.all(NAMES.map((name) => saveProfile(user.modalConfig, token(name))));
  assert.ok((await Deno.lstat(user.modalConfig)).isSymlink);
  assert.equal((await Deno.stat(target)).mode & 0o777, 0o600);
  assert.deepEqual((await readProfiles(target)).map(({ name }) => name).sort(), NAMES.toSorted());
  await assert.rejects(saveProfile(target, token("work", 1)), /already has another token/);
});

Deno.test("a file damaged anywhere is read, or refused with a line and no secret", async () => {
  const text = '[a]\ntoken_id = "ak-1"\ntoken_secret = "as-S3cr3t"\nactive = true\n\n[b]\ntoken_secret = "as-S3cr3t"\n';
  const damage = fc.tuple(
    fc.nat(text.length),
    fc.nat(20),
    fc.string({ unit: fc.constantFrom(..."[]\"'=\n#\\.x "), maxLength: 3 }),
  );
  await fc.assert(
    fc.property(damage, ([at, cut, insert]) => {
      try {
        parseTables(text.slice(0, at) + insert + text.slice(at + cut), "modal.toml");
      } catch (error) {
        if (!(error instanceof CliError)) throw error;
        assert.match(error.message, /^Cannot read modal.toml: line [1-9]/);
        assert.doesNotMatch(`${error.message} ${error.cause}`, /S3cr3t/);
      }
    }),
    { seed: 5, numRuns: 3000 },
  );
});
