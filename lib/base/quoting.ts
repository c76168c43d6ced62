const SECRET = /\b(sk-mgpux-|as-|ws-|hf_)[A-Za-z0-9]{12,}/g;

/** Hides whatever is shaped like an API key, a Modal token secret or a Hugging Face token. */
export function redact(text: string): string {
  return text.replace(SECRET, "$1***");
}

/** One word of a POSIX command line that means exactly `word`. */
export function shellQuote(word: string): string {
  return /^[\w@%+=:,./-]+$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}
