import { usageError } from "../../base/errors.ts";
import type { Resources } from "../../cost/prices.ts";

/**
 * What a deployment is made of.
 *
 * - `gate`: a small CPU container, as a web Function, checks keys in front of the GPU.
 * - `direct`: the same gate as a Server, which is kept warm and has another address.
 * - `no-gate`: one GPU container checks keys itself, so any request wakes it.
 */
export type Shape = "gate" | "direct" | "no-gate";

/** The names of the function that clients call, and of the one with the GPUs. An address follows its function's name. */
export const FUNCTIONS: Record<Shape, { front: string; engine: string }> = {
  "gate": { front: "serve", engine: "Engine" },
  "direct": { front: "Gate", engine: "Engine" },
  "no-gate": { front: "serve", engine: "serve" },
};

/** The least that Modal lets a container have of a CPU, and what an idle gate needs of memory. */
export const GATE_RESOURCES: Resources = { cpu: 0.125, memoryGib: 0.25, sandbox: false };

/** The fields of a plan that choose its shape. */
export interface ShapeFields {
  gate?: boolean;
  direct?: boolean;
  daily_cap?: number;
  monthly_cap?: number;
}

/** A plan that does not speak of a gate has none, as before there was one. */
export function shapeOf({ gate, direct }: ShapeFields): Shape {
  return direct ? "direct" : gate ? "gate" : "no-gate";
}

/** @throws {CliError} If the plan asks for something that only a gate can do, and has none. */
export function checkShape(plan: ShapeFields): void {
  if (plan.direct && plan.gate === false) {
    throw usageError(
      "Cannot deploy: direct is a kind of gate, and the plan has no gate",
      "Choose --direct or --no-gate.",
    );
  }
  if ((plan.daily_cap ?? plan.monthly_cap) !== undefined && shapeOf(plan) === "no-gate") {
    throw usageError(
      "Cannot keep to a dollar cap without a gate, since any request would wake the GPU",
      "Add --gate (in a plan, gate = true), or leave the cap out.",
    );
  }
}

/**
 * Settles the shape, so that nothing that exists changes by itself: first what was asked for, then the shape of the app
 * that is being replaced, and only then `usual`.
 */
export function settleShape(asked: ShapeFields, existing: Shape | undefined, usual: Shape): ShapeFields {
  const gate = asked.gate ?? (asked.direct || (existing ?? usual) !== "no-gate");
  return { gate, direct: asked.direct ?? (gate && asked.gate === undefined && existing === "direct") };
}
