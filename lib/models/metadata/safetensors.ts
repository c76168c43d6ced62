/** What can be learnt of safetensors files from their headers. */
import { Buffer } from "node:buffer";
import { isCount, isObject, type JsonObject, tryParseJson } from "../../../proxy/formats/json.ts";
import { CliError } from "../../base/errors.ts";
import { mapLimited } from "../../base/waiting.ts";
import { MAX_LISTING_BYTES, type Source } from "./source.ts";

/** A safetensors file starts with the length of its JSON header, in this many bytes. */
const LENGTH_BYTES = 8;
const PARALLEL_READS = 8;

/** Gives a file's bytes from its start. */
type Stream = (file: string) => AsyncIterable<Uint8Array>;

interface Header {
  tensors: JsonObject[];
  /** The size that the whole file must have. */
  fileBytes: number;
}

/** The methods of a source whose files can be read in part. Each header is read once. */
export function headerMethods(
  name: string,
  sizes: Source["files"],
  stream: Stream,
): Pick<Source, "countValues" | "findCutShort"> {
  const headers = new Map<string, Header>();
  const headersOf = (files: readonly string[]): Promise<[string, Header][]> =>
    mapLimited(files.filter((file) => file.endsWith(".safetensors")), PARALLEL_READS, async (file) => {
      const header = headers.get(file) ?? await readHeader(stream(file), `${name}/${file}`);
      headers.set(file, header);
      return [file, header];
    });
  return {
    async countValues(files) {
      const counts = new Map<string, number>();
      for (const { dtype, shape } of (await headersOf(files)).flatMap(([, { tensors }]) => tensors)) {
        if (typeof dtype !== "string" || !Array.isArray(shape) || !shape.every(isCount)) continue;
        counts.set(dtype, (counts.get(dtype) ?? 0) + shape.reduce((product, size) => product * size, 1));
      }
      return Object.fromEntries(counts);
    },
    findCutShort: async (files) =>
      (await headersOf(files)).find(([file, { fileBytes }]) => (sizes.get(file) ?? Infinity) < fileBytes)?.[0],
  };
}

async function readHeader(stream: AsyncIterable<Uint8Array>, path: string): Promise<Header> {
  let bytes = Buffer.alloc(0);
  let end = Infinity;
  for await (const chunk of stream) {
    bytes = Buffer.concat([bytes, chunk]);
    if (bytes.length < LENGTH_BYTES) continue;
    end = LENGTH_BYTES + Number(bytes.readBigUInt64LE());
    if (bytes.length >= end || end > MAX_LISTING_BYTES) break;
  }
  const header = bytes.length >= end && tryParseJson(bytes.toString("utf8", LENGTH_BYTES, end));
  if (!isObject(header)) {
    throw new CliError(`Cannot read ${path}: it is not a safetensors file`, {
      nextStep: "Download it again. In a Git clone, run `git lfs pull`.",
    });
  }
  const tensors = Object.values(header).filter(isObject);
  const ends = tensors.flatMap(({ data_offsets: offsets }) => Array.isArray(offsets) ? offsets.filter(isCount) : []);
  return { tensors, fileBytes: end + ends.reduce((last, offset) => Math.max(last, offset), 0) };
}
