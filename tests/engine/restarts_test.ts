import assert from "node:assert/strict";
import { join } from "node:path";
import { newHub } from "../support/hub.ts";
import { attemptThatSays, startWebhook, watcherToFinish } from "../support/jobs.ts";
import { vllmEnvironment } from "../support/real_vllm.ts";

/** With `--hold`, attempts 1 and 2 wait between two checkpoints, so that a preemption loses real work. */
const TRAINING = `
import hashlib, os, sys, time, torch
torch.set_num_threads(1)
torch.manual_seed(0)
model = torch.nn.Sequential(torch.nn.Linear(8, 32), torch.nn.ReLU(), torch.nn.Dropout(0.1), torch.nn.Linear(32, 1))
optimizer = torch.optim.Adam(model.parameters(), lr=0.01)
start = 0
if os.path.exists("checkpoint.pt"):
    start, weights, moments, random = torch.load("checkpoint.pt")
    model.load_state_dict(weights)
    optimizer.load_state_dict(moments)
    torch.set_rng_state(random)
print("from", start)
for step in range(start + 1, 301):
    x = torch.randn(64, 8)
    optimizer.zero_grad()
    torch.nn.functional.mse_loss(model(x), x.sin().sum(1, keepdim=True)).backward()
    optimizer.step()
    if step % 50 == 0:
        torch.save((step, model.state_dict(), optimizer.state_dict(), torch.get_rng_state()), "checkpoint.tmp")
        os.replace("checkpoint.tmp", "checkpoint.pt")
    if "--hold" in sys.argv and step == int(os.environ["MGPUX_ATTEMPT"]) * 110:
        print("holding")
        time.sleep(600)
print("weights", hashlib.sha256(repr([each.tolist() for each in model.parameters()]).encode()).hexdigest())
`;

Deno.test("a training that is preempted twice, with no command attached, ends with the same weights", async () => {
  await using hub = await newHub();
  await using hook = startWebhook();
  const { modal, user } = hub;
  const python = join((await vllmEnvironment()).bin, "python");
  await user.write("train.py", TRAINING);
  await hub.detach(
    "run",
    "--restarts",
    "2",
    "--max-cost",
    "0.25",
    "--notify",
    hook.url,
    "--",
    python,
    "train.py",
    "--hold",
  );
  const unbroken = user.spawn([python, "train.py"]).finished;
  for (const attempt of [1, 2]) await modal.preempt(await attemptThatSays(hub, attempt, "holding"));
  await watcherToFinish(hub);

  const [weights] = (await unbroken).stdout.match(/weights \w{64}/);
  const { stdout } = await user.ok(["hub", "logs"]);
  assert.equal(stdout, `from 0\nholding\nfrom 100\nholding\nfrom 200\n${weights}\n`);
  const { json: [{ exitCode, attempt, usd, usdPerHour }] } = await user.ok(["hub", "list", "--ended", "--json"]);
  assert.deepEqual([exitCode, attempt], [0, 3]);
  const billed = modal.all("sb").reduce(
    (sum, { task }) => sum + (task.finishedAt - task.startedAt) * usdPerHour / 3600,
    0,
  );
  assert.ok(billed <= 0.25 && Math.abs(usd - billed) < 0.005, `reported $${usd}, billed $${billed}`);
  assert.deepEqual(hook.posts.map(({ body }) => /has finished.* in 3 attempts/.test(body.text)), [true]);
});
