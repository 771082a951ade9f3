/**
 * What a loader's signature covers. Linux 7.3 wants `all`: the instructions and then the data.
 * Linux 6.18 to 7.2 want the `instructions` alone, which then hold a hash of the data.
 */
export type SignatureScheme = "all" | "instructions";

/** Few commands need it, so it is loaded on first use. */
export function nodeCrypto(): typeof import("node:crypto") {
  return require("node:crypto");
}

export function sha256(bytes: Uint8Array): Buffer {
  return nodeCrypto().createHash("sha256").update(bytes).digest();
}

export function signedContent(
  { code, data }: { readonly code: Buffer; readonly data: Buffer },
  form: SignatureScheme,
): Buffer {
  return form === "all" ? Buffer.concat([code, data]) : code;
}

/** Why a kernel refused a signed loader, in the words of both tsbpf and its skeletons. */
export const REFUSALS = {
  noKey: "the key that signed the loader is missing from the keyring",
  changed: "the loader's instructions or data were changed after it was signed",
  unsupported: "this kernel cannot check signatures of programs, which came with Linux 6.18",
  noKeyring: "the keyring does not exist, or this process may not search it",
} as const;
