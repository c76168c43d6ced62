import { Server, ServerCredentials } from "@grpc/grpc-js";
import { Buffer } from "node:buffer";
import { promisify } from "node:util";
import { deferDestroy } from "../../../lib/modal/http2.ts";
import { ModalClientDefinition, TaskCommandRouterDefinition } from "./wire.ts";

const MAX_MESSAGE_BYTES = 100 * 1024 * 1024;
const SERVICES = [ModalClientDefinition, TaskCommandRouterDefinition];

export const RPC_NAMES = new Set(SERVICES.flatMap(({ methods }) => Object.values(methods).map(({ name }) => name)));

/**
 * Serves both of Modal's services on one loopback port. `dispatch(call)` resolves with the reply, or with an iterable
 * of replies for a streaming call; `toStatus(error)` gives the `{ code, details }` to fail with.
 */
export async function listen(dispatch, toStatus) {
  const server = new Server({
    "grpc.max_receive_message_length": MAX_MESSAGE_BYTES,
    "grpc.max_send_message_length": MAX_MESSAGE_BYTES,
  });
  for (const service of SERVICES) {
    for (const method of Object.values(service.methods)) {
      const { name, requestStream, responseStream, responseType } = method;
      const encode = (reply) => Buffer.from(responseType.encode(responseType.fromPartial(reply ?? {})).finish());
      const type = requestStream
        ? (responseStream ? "bidi" : "clientStream")
        : responseStream
        ? "serverStream"
        : "unary";
      const handler = async (stream, respond) => {
        const call = describeCall(service, method, stream);
        try {
          const result = await dispatch(call);
          if (!responseStream) return respond(null, encode(result));
          for await (const reply of result) {
            if (call.signal.aborted) return;
            if (!stream.write(encode(reply))) await drained(stream);
          }
          stream.end();
        } catch (error) {
          if (call.signal.aborted) return;
          if (responseStream) stream.emit("error", toStatus(error));
          else respond(toStatus(error));
        }
      };
      server.register(`/${service.fullName}/${name}`, handler, (bytes) => bytes, (bytes) => bytes, type);
    }
  }
  const port = await promisify(server.bindAsync.bind(server))("127.0.0.1:0", ServerCredentials.createInsecure());
  for (const listener of server.http2Servers.keys()) listener.on("session", deferDestroy);
  return { port, url: `http://127.0.0.1:${port}`, close: () => server.forceShutdown() };
}

function describeCall(service, { name, requestStream, requestType }, stream) {
  const cancelled = new AbortController();
  stream.on("cancelled", () => cancelled.abort());
  const decode = (bytes) => requestType.decode(new Uint8Array(bytes));
  async function* decodeAll() {
    for await (const bytes of stream.iterator({ destroyOnReturn: false })) yield decode(bytes);
  }
  return {
    rpc: name,
    service: service.name,
    request: requestStream ? decodeAll() : decode(stream.request),
    raw: stream.request,
    headers: stream.metadata.getMap(),
    signal: cancelled.signal,
  };
}

function drained(stream) {
  return new Promise((resolve) => {
    const done = () => resolve(stream.off("drain", done).off("cancelled", done));
    stream.on("drain", done).on("cancelled", done);
  });
}
