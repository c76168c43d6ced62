const encoder = new TextEncoder();

/** Stdout or stderr, written to synchronously so that the two stay in order and nothing is lost at exit. */
export class OutputStream {
  /** The reader has gone away. Later writes are dropped. */
  closed = false;
  readonly isTerminal: boolean;

  constructor(private readonly file: typeof Deno.stdout, private readonly onClose?: () => void) {
    this.isTerminal = file.isTerminal();
  }

  write(data: string | Uint8Array): void {
    let rest = typeof data === "string" ? encoder.encode(data) : data;
    while (rest.length > 0 && !this.closed) {
      try {
        rest = rest.subarray(this.file.writeSync(rest));
      } catch (error) {
        if (error instanceof Deno.errors.WouldBlock) pause();
        else if (error instanceof Deno.errors.BrokenPipe || this.isTerminal) this.close();
        else throw error;
      }
    }
  }

  private close(): void {
    this.closed = true;
    this.onClose?.();
  }
}

/** A parent may hand us a non-blocking pipe, which refuses writes while it is full. */
function pause(): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5);
}
