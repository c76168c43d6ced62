/** The most that `--max-containers` takes: more is likelier a slip than a wish. */
export const MAX_CONTAINERS = 100;

/** Requests that the proxy of one container admits at once. */
export const MAX_INFLIGHT = 150;

/** Requests that Modal hands to one container. It is above `MAX_INFLIGHT`, so that the excess gets a prompt 429. */
export const CONCURRENT_INPUTS = 200;

/** The load at which Modal starts another container, if it may. It is below `MAX_INFLIGHT`, to come before any 429. */
export const TARGET_INPUTS = 100;
