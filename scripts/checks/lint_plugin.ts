/** Checks that report through a promise. One that is not awaited lets its test pass whatever it finds. */
const ASYNC_CHECKS = new Set(["fc.assert", "assert.rejects", "assert.doesNotReject", "eventually"]);

const plugin: Deno.lint.Plugin = {
  name: "m-gpux",
  rules: {
    "await-checks": {
      create: (context) => ({
        ExpressionStatement({ expression }): void {
          if (expression.type !== "CallExpression") return;
          const name = context.sourceCode.getText(expression.callee);
          if (ASYNC_CHECKS.has(name)) context.report({ node: expression, message: `Await ${name}, or it cannot fail` });
        },
      }),
    },
  },
};

export default plugin;
