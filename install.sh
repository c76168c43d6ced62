#!/bin/sh
# Installs the m-gpux binary of a release on Linux or macOS, once its checksum is right.
#
#   sh install.sh [VERSION]
#
#   MGPUX_INSTALL_DIR   where to put it (default: ~/.local/bin)
#   MGPUX_REPOSITORY    the OWNER/NAME on GitHub to download from
#   MGPUX_RELEASES_URL  a mirror of that repository's /releases
set -eu

# A release fills this in, in the copy that it publishes.
released_from=""

fail() {
  printf 'Cannot install m-gpux: %s\n' "$1" >&2
  printf '  %s\n' "$2" >&2
  exit 1
}

has() {
  command -v "$1" >/dev/null 2>&1
}

find_target() {
  platform="$(uname -s) $(uname -m)"
  with_deno="With Deno, \`deno task install\` works in a clone, or in the release's m-gpux-deno.tar.gz."
  case "$platform" in
    "Linux x86_64" | "Linux amd64") target=x86_64-unknown-linux-gnu ;;
    "Linux aarch64" | "Linux arm64") target=aarch64-unknown-linux-gnu ;;
    "Darwin x86_64") target=x86_64-apple-darwin ;;
    "Darwin arm64") target=aarch64-apple-darwin ;;
    MINGW* | MSYS* | CYGWIN*) fail "this is Windows" "Unpack the release's m-gpux-x86_64-pc-windows-msvc.zip instead." ;;
    *) fail "there is no binary for $platform" "$with_deno" ;;
  esac
  if ldd --version 2>&1 | grep -qi musl; then
    fail "there is no binary for Linux with musl, such as Alpine" "$with_deno"
  fi
}

find_release() {
  repository=${MGPUX_REPOSITORY:-$released_from}
  releases=${MGPUX_RELEASES_URL:-${repository:+https://github.com/$repository/releases}}
  [ -n "$releases" ] || fail "this copy of the script does not know where the releases are" \
    "Set MGPUX_REPOSITORY to OWNER/NAME, or use the install.sh of a release."
  case "$1" in
    latest) release="${releases%/}/latest/download" ;;
    *[!0-9A-Za-z.+-]*) fail "\"$1\" is not a version" "Write it as 1.2.3, or leave it out for the latest." ;;
    [0-9]* | v[0-9]*) release="${releases%/}/download/v${1#v}" ;;
    *) fail "\"$1\" is not a version" "Write it as 1.2.3, or leave it out for the latest." ;;
  esac
}

download() {
  if has curl; then
    curl --fail --silent --show-error --location --connect-timeout 30 --output "$work/$1" "$release/$1"
  elif has wget; then
    wget -q -T 30 -O "$work/$1" "$release/$1"
  else
    fail "there is no curl or wget to download it with" "Install one of them."
  fi || fail "the download of $release/$1 failed" "Check the version and your connection."
}

verify() {
  expected=$(tr -d '\r' <"$work/SHA256SUMS" | awk -v name="$1" '$2 == name { print $1 }')
  [ -n "$expected" ] || fail "the release has no checksum for $1" "Nothing was installed. Try another version."
  if has sha256sum; then
    actual=$(sha256sum <"$work/$1")
  elif has shasum; then
    actual=$(shasum -a 256 <"$work/$1")
  else
    fail "there is no sha256sum or shasum to check the download with" "Install one of them."
  fi
  [ "${actual%% *}" = "$expected" ] || fail "the checksum of $1 is wrong" "Nothing was installed. Try again."
}

# The new binary is tried beside the old one, which it then replaces in one step. /tmp may forbid running programs.
place() {
  tar -xzf "$work/$1" -C "$work" m-gpux || fail "$1 holds no m-gpux" "Nothing was installed. Try another version."
  { mkdir -p "$folder" && cp "$work/m-gpux" "$draft" && chmod 755 "$draft"; } ||
    fail "$folder cannot be written to" "Free some disk space, or set MGPUX_INSTALL_DIR to a folder of yours."
  installed=$("$draft" --version) || fail "the binary does not run on this machine" "Nothing was installed."
  mv -f "$draft" "$folder/m-gpux"
}

main() {
  find_target
  find_release "${1:-latest}"
  folder=${MGPUX_INSTALL_DIR:-$HOME/.local/bin}
  draft="$folder/.m-gpux.$$"
  work=$(mktemp -d)
  trap 'rm -rf "$work" "$draft" 2>/dev/null' EXIT
  trap 'exit 130' HUP INT TERM

  archive="m-gpux-$target.tar.gz"
  download SHA256SUMS
  download "$archive"
  verify "$archive"
  place "$archive"

  printf 'Installed %s as %s\n' "$installed" "$folder/m-gpux"
  case ":$PATH:" in
    *":$folder:"*) echo "Run \`m-gpux\` to begin." ;;
    *) printf "Add %s to your PATH, then run \`m-gpux\` to begin.\n" "$folder" ;;
  esac
}

# Nothing runs before this line, so a download of this script that was cut short does nothing.
main "$@"
