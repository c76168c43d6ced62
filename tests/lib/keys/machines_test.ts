/**
 * Three machines, two environments, and any order of commands. Apps are judged by their lists and the revocations
 * alone, as a container of 0.1.0 does; a newer one is only ever stricter.
 */
import assert from "node:assert/strict";
import { join } from "node:path";
import * as fc from "fast-check";
import { editKey, revokeKey, sendNewKey } from "../../../lib/keys/changes.ts";
import { KeyGrant } from "../../../lib/keys/grant.ts";
import { createKey, keyFilePath, readKeys, updateKeys } from "../../../lib/keys/key_file.ts";
import { LIMITS } from "../../../lib/keys/limits.ts";
import { findState } from "../../../lib/launch/state.ts";
import { hashOf } from "../../../proxy/formats/keys.ts";
import { startModal, Status } from "../../support/modal/mod.ts";

const RUNS = Number(Deno.env.get("MGPUX_TEST_RUNS") ?? 20);
const NAMES = ["default", "class"];
const YEAR_MS = 365 * 86_400_000;

/** A limit as a number that grows with what it allows. An expiry is in years from 1970, so half of them have passed. */
const amountOf = (key, limit) =>
  limit === "expires" ? Date.parse(key.expires) / YEAR_MS || Infinity : key[limit] ?? Infinity;
const fieldsOf = ({ limit, amount }) => ({
  [limit]: amount === Infinity ? null : limit === "expires" ? new Date(amount * YEAR_MS).toISOString() : amount,
});

const step = fc.record({
  // Twice for those that need company to do harm.
  verb: fc.constantFrom(
    ..."create edit edit revoke type typeAndDeploy deploy deploy fail copy copy restore".split(" "),
  ),
  machine: fc.nat(2),
  place: fc.nat(1),
  app: fc.nat(1),
  pick: fc.nat(99),
  limit: fc.constantFrom("rpm", "rpm", "expires", "expires", "tokensPerDay", "maxConcurrent"),
  amount: fc.oneof(fc.constant(Infinity), { weight: 4, arbitrary: fc.noBias(fc.integer({ min: 1, max: 120 })) }),
  /** The other environment refuses every call. */
  outage: fc.constantFrom(false, false, false, true),
});

class World {
  /** By hash: the most that each limit may allow, and whether the key is revoked. */
  allowed = new Map();
  /** Every key file that there has been. */
  backups = [];

  static async create(modal) {
    const workspace = modal.addWorkspace(crypto.randomUUID(), { environments: ["main", "dev"] });
    const client = await modal.connect(workspace);
    const places = await Promise.all(workspace.environments.map(async (environment) => ({
      profile: "acme",
      environment,
      apps: ["m-gpux-a", "m-gpux-b"].map((name) => modal.addDeployment({ name, workspace, environment })),
      state: await findState(client.with({ environment })),
    })));
    const io = { success() {}, warn() {} };
    const machines = [0, 1, 2].map((index) => ({ home: join(modal.root, workspace.name, `${index}`), io }));
    return Object.assign(new World(), { modal, places, machines });
  }

  /** The keys that an app has and that are not revoked, by hash. */
  keysOf({ folder, volume }) {
    const text = orNothing(() => Deno.readTextFileSync(join(folder, "keys.json"))) ?? "[]";
    assert.doesNotMatch(text, /sk-mgpux/);
    const isRevoked = (key) => !key.active || orNothing(() => Deno.statSync(join(volume.path, "revoked", key.sha256)));
    return new Map(JSON.parse(text).filter((key) => !isRevoked(key)).map((key) => [key.sha256, key]));
  }

  get apps() {
    return this.places.flatMap(({ apps }) => apps);
  }

  async take(step) {
    const [machine, place] = [this.machines[step.machine], this.places[step.place]];
    const reach = { places: this.places.map((each) => ({ ...each, chosen: each === place })), failed: [] };
    const keys = await readKeys(machine.home);
    const before = this.apps.map((app) => this.keysOf(app));
    const away = this.places[1 - step.place].state.volume.id;
    const isDown = ({ request }) => request.volumeId === away && step.outage && /create|edit|revoke/.test(step.verb);
    const lift = this.modal.fault({ when: isDown, code: Status.PERMISSION_DENIED });
    const scene = { ...step, machine, place, reach, app: place.apps[step.app], key: keys[step.pick % keys.length] };
    const mayGain = await this[step.verb](scene).catch(unlessRefusal).finally(lift);
    this.backups.push(await readKeys(machine.home));

    for (const [index, app] of this.apps.entries()) {
      for (const [hash, key] of this.keysOf(app)) {
        assert.ok(before[index].has(hash) || mayGain?.(app, hash), "an app gained a key that nobody gave it");
        const allowed = this.allowed.get(hash) ?? {};
        assert.ok(!allowed.revoked, "a revoked key works");
        for (const limit of LIMITS) {
          assert.ok(amountOf(key, limit) <= (allowed[limit] ?? Infinity), `${limit} was lifted`);
        }
      }
    }
  }

  /** A change that has not been confirmed may or may not take effect. */
  note(hash, { limit, amount }, confirmed) {
    const allowed = this.allowed.get(hash) ?? {};
    this.allowed.set(hash, { ...allowed, [limit]: confirmed ? amount : Math.max(amount, allowed[limit] ?? Infinity) });
  }

  async create({ machine, place, reach, pick, ...change }) {
    const key = await createKey(machine.home, NAMES[pick % 2], fieldsOf(change));
    this.note(hashOf(key), change, true);
    const { deployments } = await sendNewKey(machine, reach, key);
    const opened = this.apps.filter((app) => this.keysOf(app).has(hashOf(key)));
    assert.deepEqual(
      deployments.map(({ environment, app }) => `${environment} ${app}`),
      opened.map(({ app }) => `${app.environment} ${app.name}`),
    );
    assert.ok(place.apps.every((app) => opened.includes(app)));
    return (_, hash) => hash === hashOf(key);
  }

  async edit({ machine, reach, key, pick, ...change }) {
    const { record, failed } = await editKey(machine, reach, wordFor(key, pick), fieldsOf(change));
    this.note(hashOf(record), change, failed.length === 0);
    if (failed.length > 0) return;
    for (const copy of [record, ...this.apps.flatMap((app) => this.keysOf(app).get(hashOf(record)) ?? [])]) {
      assert.equal(amountOf(copy, change.limit), change.amount);
    }
  }

  async revoke({ machine, place, reach, key, pick }) {
    const word = wordFor(key, pick);
    const { record, failed } = await revokeKey(machine, reach, word);
    if (failed.length > 0) return;
    this.allowed.set(hashOf(record), { revoked: true });
    assert.ok(place.apps.every((app) => this.keysOf(app).values().every(({ name }) => name !== word)));
  }

  /** Edits the key file by hand, and sends nothing. */
  async type({ machine, key, ...change }) {
    const isStale = ({ limitChanges = [] }) =>
      limitChanges.some((text) =>
        text.startsWith(`${change.limit}_${new Date(fieldsOf(change)[change.limit]).getTime()}_`)
      );
    // Typing what a file says, or said when it was last sent, changes nothing that could be noticed.
    if (!key?.active || amountOf(key, change.limit) === change.amount || isStale(key)) return;
    await updateKeys(
      machine.home,
      (keys) => Object.assign(keys.find((each) => hashOf(each) === hashOf(key)), fieldsOf(change)),
    );
    this.note(hashOf(key), change, false);
    return () => false;
  }

  async typeAndDeploy(scene) {
    if (await this.type(scene)) this.note(hashOf(scene.key), scene, true);
    return this.deploy(scene);
  }

  async deploy({ machine, place, reach, app }) {
    const key = await new KeyGrant(machine, place.state, app.app.name).give(undefined, reach);
    const own = (await readKeys(machine.home)).filter(({ active }) => active).map(hashOf);
    assert.ok([hashOf(key), ...own].every((hash) => this.keysOf(app).has(hash)));
    return (gainer, hash) => gainer === app && own.includes(hash);
  }

  async fail({ machine, place, reach, app }) {
    const grant = new KeyGrant(machine, place.state, app.app.name);
    const before = [...this.keysOf(app).keys()];
    await grant.give(undefined, reach);
    assert.equal(await grant.takeBack(), undefined);
    const revoked = (await readKeys(machine.home)).filter(({ active }) => !active).map(hashOf);
    assert.deepEqual([...this.keysOf(app).keys()], before.filter((hash) => !revoked.includes(hash)));
  }

  async copy({ machine, pick }) {
    await save(machine, await readKeys(this.machines[pick % 3].home));
  }

  /** Brings back any earlier file, half of the time as 0.1.0 would have written it. */
  async restore({ machine, pick, app }) {
    const keys = this.backups[pick % this.backups.length];
    await save(machine, app.app.name === "m-gpux-a" ? keys : keys.map((key) => ({ ...key, limitChanges: undefined })));
  }
}

const wordFor = (key, pick) => key && pick % 3 > 0 ? hashOf(key).slice(0, 8) : NAMES[pick % 2];

async function save({ home }, keys) {
  await Deno.mkdir(home, { recursive: true });
  await Deno.writeTextFile(keyFilePath(home), JSON.stringify(keys));
}

function orNothing(read) {
  try {
    return read();
  } catch (error) {
    if (!(error instanceof Deno.errors.NotFound)) throw error;
  }
}

function unlessRefusal(error) {
  if (!/is ambiguous|no key named|it is revoked|already one of that name/.test(error.message)) throw error;
}

Deno.test("no key is more permissive than its last deliberate change, and a command that succeeds has done it", async () => {
  await using modal = await startModal();
  const opening = { machine: 0, place: 0, app: 0, pick: 1, limit: "rpm", amount: 60 };
  const check = async (steps) => {
    const world = await World.create(modal);
    await world.take({ ...opening, verb: "create" });
    for (const machine of [1, 2]) await world.take({ ...opening, verb: "copy", machine, pick: 0 });
    for (const each of steps) await world.take(each);
  };
  const steps = fc.array(step, { minLength: 14, maxLength: 14 });
  await fc.assert(fc.asyncProperty(fc.noBias(steps), check), { seed: 9, numRuns: RUNS, endOnFailure: true });
});
