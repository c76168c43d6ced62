// The files that hold a secret of the user's. They travel only when .mgpuxignore names them.

import { Buffer } from "node:buffer";
import { isCode } from "./exclusions.ts";

const PLACES = [
  // Variables.
  /[^/]*\.env|\.env\.(?!(example|sample|template|dist)$)[^/]*|\.envrc/,
  // Keys and their stores.
  /\.ssh|\.gnupg|id_(rsa|dsa|ecdsa|ed25519)(_sk)?|[^/]+\.(p12|pfx|ppk|jks|keystore|kdbx)/,
  // Logins of version control, package indexes and databases.
  /[._]netrc|\.git-credentials|\.pypirc|\.npmrc|\.pgpass|\.my\.cnf|\.(cargo|gem)\/credentials(\.toml)?/,
  /gh\/hosts\.yml|pypoetry\/auth\.toml|\.dvc\/config\.local/,
  // Clouds.
  /\.aws|\.azure|\.oci|\.config\/gcloud|\.boto|\.s3cfg|\.passwd-s3fs|rclone\.conf|\.modal\.toml/,
  /\.kube|kubeconfig(\.ya?ml)?|\.docker\/config\.json|\.dockercfg|\.vault-token|credentials\.tfrc\.json|\.terraformrc/,
  /(application_default_)?credentials\.json|client_secrets?(_[^/]*)?\.json/,
  // Machine learning services.
  /kaggle\.json|\.kaggle|\.?huggingface\/(token|stored_tokens)|\.hf_token|\.streamlit\/secrets\.toml/,
  /\.databrickscfg|\.comet\.config|clearml\.conf|\.cdsapirc/,
];
const PLACE = new RegExp(`(^|/)(${PLACES.map(({ source }) => source).join("|")})$`, "i");

/** A header with a key after it, so that a manual which only shows the header is not taken for one. */
const PRIVATE_KEY =
  /-----BEGIN [A-Z\d ]*PRIVATE KEY( BLOCK)?-----[^]{1,200}?[A-Za-z\d+/]{40}|^PuTTY-User-Key-File-|^AGE-SECRET-KEY-1/m;
const KEY_BYTES = { least: 64, most: 32 * 1024 };
const MEDIA = /\.(png|jpe?g|gif|bmp|webp|tiff?|wav|flac|mp[34]|ogg|np[yz]|pt|parquet)$/i;

/** Whether this is where some tool keeps its credentials: a file, or a folder with all that is in it. */
export function isCredentialPlace(path: string): boolean {
  return PLACE.test(path);
}

/** Whether a file is a private key or a service account, whatever it is called. Code is not looked into. */
export function holdsPrivateKey(path: string, size: number): boolean {
  if (size < KEY_BYTES.least || size > KEY_BYTES.most || MEDIA.test(path) || isCode(path)) return false;
  try {
    const { buffer, byteOffset, length } = Deno.readFileSync(path);
    const text = Buffer.from(buffer, byteOffset, length).toString("latin1");
    return PRIVATE_KEY.test(/^(\xff\xfe|\xfe\xff)/.test(text) ? text.slice(2).replaceAll("\0", "") : text);
  } catch {
    // Its upload fails too, and says why.
    return false;
  }
}
