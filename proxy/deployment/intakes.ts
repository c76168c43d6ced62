/** Who gets in at each of a deployment's two hops. */
import { authenticate } from "../guards/auth.ts";
import type { IntakeOptions } from "../guards/intake.ts";
import { readRequestBody } from "../relay/body/request_body.ts";
import { type Intake, unchanged } from "../relay/engine_request.ts";
import type { Gate } from "./gate.ts";

/** Admits what `keyed` does, unless that would start a GPU in vain, or at the wish of a spent key. */
export function gatedIntake(gate: Gate, keyed: Intake, { keys, quotas }: IntakeOptions): Intake {
  return async (exchange) => {
    const key = authenticate(exchange.incoming, keys);
    const isBorrowing = gate.isInUse && quotas.isSpent(key, Date.now());
    gate.check();
    if (!isBorrowing) quotas.checkTokens(key, Date.now());
    const request = await keyed(exchange);
    // Again, as an upload can take long.
    gate.check();
    if (isBorrowing && !gate.isInUse) quotas.checkTokens(key, Date.now());
    if (!isBorrowing) gate.noteUse();
    return request;
  };
}

/** Behind a gate, which has counted and rewritten each request already. The app has checked its secret. */
export function trustingIntake({ slots, limits, memory }: IntakeOptions): Intake {
  return async (exchange) => {
    slots.checkRoom();
    slots.enter(exchange);
    const body = await readRequestBody(exchange, limits, memory);
    slots.take(exchange);
    return unchanged(body);
  };
}
