import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { join } from "node:path";
import { invalid } from "./rules.ts";

const refused = (reason) => new Response(reason, { status: 400 });

/** Object storage, with the checks of S3. Lower `modal.blobPartBytes` to get multipart uploads for small files. */
export function install(modal) {
  modal.blobPartBytes = 1024 ** 3;

  modal.handle({
    BlobCreate(request, { workspace }) {
      if (!request.contentSha256Base64) invalid("A blob needs its SHA-256");
      const path = join(modal.root, `blob-${crypto.randomUUID()}`);
      const blob = modal.add("bl", { ...request, workspace, path, partBytes: modal.blobPartBytes, etags: [] });
      const url = `${modal.httpUrl}/blobs/${blob.id}`;
      const ids = { blobId: blob.id, blobIds: [blob.id] };
      if (blob.contentLength <= blob.partBytes) return { ...ids, uploadUrl: url, uploadUrls: { items: [url] } };

      const uploadUrls = Array.from(
        { length: Math.ceil(blob.contentLength / blob.partBytes) },
        (_, n) => `${url}/${n}`,
      );
      const multipart = { partLength: blob.partBytes, uploadUrls, completionUrl: url };
      return { ...ids, multipart, multiparts: { items: [multipart] } };
    },
    BlobGet: ({ blobId }, call) => ({ downloadUrl: `${modal.httpUrl}/blobs/${modal.get(call, "bl", blobId).id}` }),
  });

  modal.route("blobs", async (request, id, part) => {
    const blob = modal.all("bl").find((blob) => blob.id === id);
    if (request.method === "GET") return new Response((await Deno.open(blob.path)).readable);
    return request.method === "POST" ? complete(blob, await request.text()) : put(blob, request, Number(part ?? 0));
  });
}

async function put(blob, request, part) {
  const start = part * blob.partBytes;
  const length = Math.min(blob.partBytes, blob.contentLength - start);
  // S3 takes no chunked bodies.
  if (request.headers.get("content-length") !== String(length)) return refused("MissingContentLength");

  const hash = createHash("md5");
  const file = await Deno.open(blob.path, { create: true, write: true });
  await file.seek(start, Deno.SeekMode.Start);
  const hashing = new TransformStream({ transform: (chunk, out) => (hash.update(chunk), out.enqueue(chunk)) });
  await request.body.pipeThrough(hashing).pipeTo(file.writable);

  const md5 = hash.digest();
  const whole = length === blob.contentLength;
  const claimed = request.headers.get("content-md5");
  if ((whole && md5.toString("base64") !== blob.contentMd5) || (claimed && claimed !== md5.toString("base64"))) {
    return refused("The Content-MD5 you specified did not match what we received.");
  }
  blob.etags[part] = md5.toString("hex");
  blob.complete = whole;
  return new Response(null, { headers: { ETag: `"${blob.etags[part]}"` } });
}

function complete(blob, xml) {
  const listed = [...xml.matchAll(/<PartNumber>(\d+)<\/PartNumber>\s*<ETag>"(\w+)"<\/ETag>/g)];
  const count = Math.ceil(blob.contentLength / blob.partBytes);
  if (listed.length !== count || listed.some(([, number, etag]) => blob.etags[number - 1] !== etag)) {
    return refused("InvalidPart");
  }
  blob.complete = true;
  const etag = createHash("md5").update(Buffer.from(blob.etags.join(""), "hex")).digest("hex");
  return new Response(`<CompleteMultipartUploadResult><ETag>"${etag}-${count}"</ETag></CompleteMultipartUploadResult>`);
}
