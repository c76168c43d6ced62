import assert from "node:assert/strict";
import { join } from "node:path";
import { VERSION } from "../../lib/base/version.ts";
import { archiveName, TARGETS } from "../../scripts/release/assets.ts";
import { succeed } from "../support/checkout.ts";
import { newUser, ROOT } from "../support/cli.ts";
import { deno } from "./journey.ts";

/** As much of Homebrew as it takes to load a formula on one platform and print what it would download. */
const HOMEBREW = `
class Formula
  class << self
    %w[desc homepage version license url sha256].each { |field| define_method(field) { |value| puts "#{field} #{value}" } }
    %w[macos linux arm intel].each { |place| define_method("on_#{place}") { |&block| block.call if ARGV.include?(place) } }
    def test; end
  end
end
load "m-gpux.rb"
MGpux.instance_method(:install)`;

const PLATFORMS = {
  "macos arm": "aarch64-apple-darwin",
  "macos intel": "x86_64-apple-darwin",
  "linux arm": "aarch64-unknown-linux-gnu",
  "linux intel": "x86_64-unknown-linux-gnu",
};

const sumOf = (target) => `${TARGETS.indexOf(target)}`.repeat(64);
const checksums = (targets) => targets.map((target) => `${sumOf(target)}  ${archiveName(target)}\n`).join("");
const formula = (user, ...args) => deno(user, ["task", "--config", join(ROOT, "deno.json"), "formula", ...args]);

Deno.test("Ruby loads the formula, and each platform gets its own archive and checksum", async () => {
  await using user = await newUser();
  const { stdout } = await formula(user, "OWNER/NAME", await user.write("SHA256SUMS", checksums(TARGETS)));
  await user.write("m-gpux.rb", stdout);
  for (const [platform, target] of Object.entries(PLATFORMS)) {
    const loaded = await succeed(user, ["ruby", "-w", "-e", HOMEBREW, ...platform.split(" ")]);
    assert.equal(loaded.stderr, "");
    assert.deepEqual(loaded.stdout.match(/^(version|url|sha256) .*/gm), [
      `version ${VERSION}`,
      `url https://github.com/OWNER/NAME/releases/download/v${VERSION}/m-gpux-${target}.tar.gz`,
      `sha256 ${sumOf(target)}`,
    ]);
  }
});

Deno.test("there is no formula without a repository and every checksum", async () => {
  await using user = await newUser();
  const partial = await user.write("SHA256SUMS", checksums(TARGETS.slice(1)));
  await assert.rejects(formula(user), /exited with 2\n.*Missing the repository/s);
  await assert.rejects(formula(user, "OWNER/NAME", partial), /no checksum for m-gpux-x86_64-unknown-linux-gnu/);
});
