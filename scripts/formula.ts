/** Prints the Homebrew formula of this version: `deno task formula OWNER/NAME [SHA256SUMS]`. */
import { join } from "node:path";
import { CliError, usageError } from "../lib/base/errors.ts";
import { readText } from "../lib/base/files.ts";
import { VERSION } from "../lib/base/version.ts";
import { archiveName, CHECKSUMS, parseChecksums, parseRepository, type Target } from "./release/assets.ts";
import { ROOT, runScript } from "./release/script.ts";

await runScript(async () => {
  const [repository, path = join(ROOT, "dist", "release", CHECKSUMS)] = Deno.args;
  if (!repository) throw usageError("Missing the repository", "Run `deno task formula OWNER/NAME [SHA256SUMS]`.");
  const text = await readText(path);
  if (text === undefined) throw new CliError(`Cannot find ${path}`, { nextStep: "Run `deno task compile` first." });
  console.log(renderFormula(parseRepository(repository), parseChecksums(text)));
});

function renderFormula(repository: string, checksums: Map<string, string>): string {
  const homepage = `https://github.com/${repository}`;
  const download = (target: Target): string => {
    const name = archiveName(target);
    const sha256 = checksums.get(name);
    if (sha256) return `url "${homepage}/releases/download/v${VERSION}/${name}"\n      sha256 "${sha256}"`;
    throw new CliError(`There is no checksum for ${name}`, { nextStep: "Run `deno task compile` for every target." });
  };
  return `class MGpux < Formula
  desc "Private OpenAI-compatible API or GPU notebook on Modal, in one command"
  homepage "${homepage}"
  version "${VERSION}"
  license "MIT"

  on_macos do
    on_arm do
      ${download("aarch64-apple-darwin")}
    end
    on_intel do
      ${download("x86_64-apple-darwin")}
    end
  end

  on_linux do
    on_arm do
      ${download("aarch64-unknown-linux-gnu")}
    end
    on_intel do
      ${download("x86_64-unknown-linux-gnu")}
    end
  end

  def install
    bin.install "m-gpux"
    prefix.install "THIRD_PARTY_LICENSES"
    generate_completions_from_executable(bin/"m-gpux", "completions")
  end

  test do
    assert_equal "m-gpux #{version}", shell_output("#{bin}/m-gpux --version").strip
  end
end`;
}
