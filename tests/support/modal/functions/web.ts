import { setTimeout as sleep } from "node:timers/promises";
import { newId } from "../rules.ts";
import { bodyMessage, disconnectMessage, readResponsePart, requestArguments } from "./asgi.ts";

/** Modal redirects after 150 s. Here it is as soon as a request has to wait for a container, so every cold start does. */
const FIRST_REDIRECT_MS = 300;
const REDIRECT_MS = 150_000;
const CALL_PARAMETER = "__modal_function_call_id";
const HOP_BY_HOP = /^(connection|keep-alive|transfer-encoding)$/i;

export const withoutHopByHop = (headers) => [...headers].filter(([name]) => !HOP_BY_HOP.test(name));

/** One request on its way through Modal's queue. `container` is the one that has taken it. */
class Input {
  id = newId("fc");
  #head = Promise.withResolvers();
  #body;
  #controller;

  constructor(request, body) {
    this.args = requestArguments(request);
    this.messages = [bodyMessage(body)];
    this.response = this.#head.promise;
    this.#body = new ReadableStream({
      start: (controller) => void (this.#controller = controller),
      cancel: () => this.hangUp(),
    });
  }

  /** Takes a part of the container's response. */
  receive(bytes) {
    const { status, headers, body, more } = readResponsePart(bytes);
    if (status) {
      this.answered = true;
      const init = { status, headers: withoutHopByHop(headers) };
      return this.#head.resolve(new Response([204, 304].includes(status) ? null : this.#body, init));
    }
    if (body.length > 0) this.#controller?.enqueue(body);
    if (!more) this.#close();
  }

  hangUp() {
    this.#controller = undefined;
    this.abandoned = true;
    this.messages.push(disconnectMessage());
  }

  /** Ends it, with an error if the container has not answered. */
  finish(status = 500, text = "modal-http: internal server error") {
    this.finished = true;
    this.#head.resolve(new Response(text, { status }));
    this.#close();
  }

  #close() {
    this.#controller?.close();
    this.#controller = undefined;
  }
}

/** Inputs by the id in the address to which their client was sent. */
const redirected = new Map();

/** Answers a request to a web Function. It is among `fn.inputs` until it is finished. */
export async function answerFromQueue(fn, request, { completed }) {
  const url = new URL(request.url);
  const resumed = redirected.get(url.searchParams.get(CALL_PARAMETER));
  const input = resumed ?? new Input(request, await request.bytes());
  if (!resumed) fn.inputs.push(input);
  const limitMs = resumed || fn.containers.some(({ ready }) => ready) ? REDIRECT_MS : FIRST_REDIRECT_MS;

  const done = new AbortController();
  const late = sleep(limitMs, "late", { signal: done.signal }).catch(() => {});
  const outcome = await Promise.race([input.response, late, completed.then(() => "gone", () => "gone")]);
  done.abort();
  if (outcome instanceof Response) return outcome;
  if (outcome === "gone") input.hangUp();
  fn.redirects++;
  redirected.set(input.id, input);
  return new Response(null, { status: 303, headers: { location: `${url.pathname}?${CALL_PARAMETER}=${input.id}` } });
}
