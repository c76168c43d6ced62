import { mapLimited } from "../../base/waiting.ts";
import { baseName, type Contents, DamagedFileError, readStateFile, type State } from "../../launch/state.ts";
import { listFiles, type VolumeEntry } from "../../modal/volumes.ts";

const PARALLEL_READS = 16;

interface Known<T> {
  /** Changes when the file does. */
  stamp: string;
  content: T | DamagedFileError | undefined;
}

/** Which files to read. Those of `running` containers always are. */
interface Wanted {
  running: readonly string[];
  /** Leaves out those last changed before this, in milliseconds since the epoch, but for the `newest` few. */
  since?: number;
  newest?: number;
}

/** A folder of the state Volume with a file for each container, read often. Ended containers' files download once. */
export class StateFolder<T> {
  #known = new Map<string, Known<T>>();

  constructor(
    private readonly path: string,
    private readonly maxBytes: number,
    private readonly parse: (bytes: Uint8Array) => T,
  ) {}

  /** Newest first. */
  async read(state: State, { running, since = 0, newest = 0 }: Wanted): Promise<Contents<T>> {
    const isRunning = (entry: VolumeEntry): boolean => running.some((id) => baseName(entry) === `${id}.json`);
    const entries = (await listFiles(state.modal, state.volume, this.path))
      .filter(({ type, path }) => type === "file" && path.endsWith(".json"))
      .sort((a, b) => b.modifiedAt.getTime() - a.modifiedAt.getTime())
      .filter((entry, index) => index < newest || isRunning(entry) || entry.modifiedAt.getTime() >= since);

    const contents = await mapLimited(entries, PARALLEL_READS, async (entry) => {
      // Times are to the second, which is too coarse for a file that is still being written.
      const stamp = isRunning(entry) ? crypto.randomUUID() : `${entry.modifiedAt.getTime()} ${entry.size}`;
      const known = this.#known.get(entry.path);
      const content = known?.stamp === stamp ? known.content : await this.#download(state, entry);
      this.#known.set(entry.path, { stamp, content });
      return content;
    });
    return {
      files: contents.filter((content) => content !== undefined && !(content instanceof DamagedFileError)) as T[],
      damaged: contents.filter((content) => content instanceof DamagedFileError),
    };
  }

  async #download(state: State, { path }: VolumeEntry): Promise<Known<T>["content"]> {
    try {
      return await readStateFile(state, path, this.maxBytes, this.parse);
    } catch (error) {
      if (error instanceof DamagedFileError) return error;
      throw error;
    }
  }
}
