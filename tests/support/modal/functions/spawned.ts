import { invalid, newId } from "../rules.ts";

const ASYNC = 3;
const SUCCESS = 1;

/** Calls of plain Functions that nobody waits for. One that fails is run again as often as its function allows. */
export function installSpawned(modal) {
  modal.handle({
    FunctionMap({ functionId, functionCallInvocationType, pipelinedInputs }, call) {
      const fn = modal.get(call, "fu", functionId);
      if (!modal.isServing(fn) || fn.url) invalid("Only a deployed plain Function can be called");
      if (functionCallInvocationType !== ASYNC || pipelinedInputs.length !== 1) invalid("The stand-in only spawns");
      const { args, dataFormat } = pipelinedInputs[0].input;
      const { supportedInputFormats, retryPolicy } = fn.definition.function;
      if (!supportedInputFormats.includes(dataFormat)) invalid("The function does not take that format");
      let retries = retryPolicy?.retries ?? 0;
      const input = {
        id: newId("in"),
        args,
        dataFormat,
        finish(result) {
          if (result?.status && result.status !== SUCCESS && retries-- > 0) input.container = undefined;
          else input.finished = true;
        },
      };
      fn.inputs.push(input);
      return { functionCallId: input.id, pipelinedInputs: [{ idx: 0, inputId: input.id }] };
    },
  });
}
