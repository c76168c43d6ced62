import { cpSync, readdirSync } from "node:fs";
import { dirname, join, relative } from "node:path";

/** A container's own copy of a Volume. As on Modal, it shows no later change, and its writes arrive by `commit`. */
export class VolumeView {
  #committed;

  constructor(volume, path) {
    this.volume = volume;
    this.path = path;
    cpSync(volume.path, path, { recursive: true, preserveTimestamps: true });
    this.#committed = this.#stamps();
  }

  commit() {
    const stamps = this.#stamps();
    for (const [name, stamp] of stamps) {
      if (this.#committed.get(name) === stamp) continue;
      const [draft, target] = [`${this.path}.draft`, join(this.volume.path, name)];
      ifPresent(() => {
        Deno.copyFileSync(join(this.path, name), draft);
        Deno.mkdirSync(dirname(target), { recursive: true });
        Deno.renameSync(draft, target);
      });
    }
    for (const name of this.#committed.keys()) {
      if (!stamps.has(name)) ifPresent(() => Deno.removeSync(join(this.volume.path, name)));
    }
    this.#committed = stamps;
  }

  #stamps() {
    const stamps = new Map();
    for (const entry of readdirSync(this.path, { recursive: true, withFileTypes: true })) {
      const path = join(entry.parentPath, entry.name);
      const info = entry.isFile() && ifPresent(() => Deno.statSync(path));
      if (info) stamps.set(relative(this.path, path), `${info.ino} ${info.size} ${info.mtime.getTime()}`);
    }
    return stamps;
  }
}

/** The container may rename or remove a file at any moment. */
function ifPresent(action) {
  try {
    return action();
  } catch (error) {
    if (!(error instanceof Deno.errors.NotFound)) throw error;
  }
}
