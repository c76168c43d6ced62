/** The stand-in builds no image, so it tells from the recipe which paths have content, and errs towards "has". */
const IN_EVERY_IMAGE = ["/bin/sh", "/etc/passwd", "/lib/x", "/pkg/x", "/root/.profile", "/usr/local/bin/x", "/var/x"];

const LEFT_BY = [
  [/^FROM (vllm\/|lmsysorg\/sglang)/, "/root/.cache/huggingface/x"],
  [/^FROM nvidia\//, "/opt/nvidia/x"],
  [/^RUN (?!.*--no-cache).*\bpip install/, "/root/.cache/pip/x"],
  [/^RUN (?!.*--no-cache).*\buv (pip|sync)/, "/root/.cache/uv/x"],
  [/^RUN .*\b(hf download|snapshot_download|from_pretrained)/, "/root/.cache/huggingface/x"],
];

/**
 * What Modal says as it fails a container that has a Volume on a folder with content, if this one has. The deploy
 * itself succeeds. `mounts` are the container's uploaded files.
 */
export function mountFailure(image, volumeMounts, mounts = []) {
  const files = [
    ...IN_EVERY_IMAGE,
    ...mounts.flatMap(({ files }) => files.map(({ filename }) => filename)),
    ...image.commands.flatMap(writtenBy),
  ];
  const taken = volumeMounts.map(({ mountPath }) => mountPath.replace(/\/$/, ""))
    .find((path) => files.some((file) => file.startsWith(`${path}/`)));
  return taken === undefined ? undefined : `cannot mount volume on non-empty path: "${taken || "/"}"`;
}

function writtenBy(command) {
  const known = LEFT_BY.filter(([pattern]) => pattern.test(command)).map(([, path]) => path);
  if (!/^(RUN|COPY|ADD) /.test(command)) return known;
  // `mkdir` leaves the folder itself empty, but not its parent.
  const inside = /^RUN mkdir [^;&|]*$/.test(command) ? "" : "/x";
  return [...known, ...(command.match(/(?<=[\s"'=>])\/[\w./-]+/g) ?? []).map((path) => path + inside)];
}
