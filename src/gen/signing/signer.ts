import type { KeyObject, X509Certificate } from "node:crypto";
import { asBuffer } from "../../base/bytes";
import { FormatError } from "../../base/errors";
import { decoderFor } from "../../text/encoding";
import { detachedSignature } from "./cms";
import { nodeCrypto } from "./forms";

/** Those that the kernel knows. */
const CURVES = ["prime192v1", "prime256v1", "secp384r1", "secp521r1"];

/**
 * A private key with its certificate, for signing loader programs. The key is RSA or ECDSA, and
 * each is PEM or DER. Nothing gives the key back, and no error quotes it.
 * @throws FormatError if either is malformed, the key is encrypted or of another kind, or the two do
 * not belong together.
 * @kernel none
 */
export class Signer {
  /** In DER, as a keyring takes it. */
  readonly certificate: Buffer;
  readonly #key: KeyObject;

  constructor(key: Uint8Array, certificate: Uint8Array) {
    this.#key = parseKey(asBuffer(key));
    const parsed = parseCertificate(asBuffer(certificate));
    if (attempt(() => parsed.checkPrivateKey(this.#key)) !== true)
      throw new FormatError("the key does not match the certificate");
    this.certificate = parsed.raw;
  }

  /** A detached CMS signature with SHA-256, in DER, without attributes or certificates. */
  sign(content: Uint8Array): Buffer {
    const value = attempt(() => nodeCrypto().sign("sha256", content, this.#key));
    if (value instanceof Error) throw new FormatError("the key is too short to sign with SHA-256");
    return detachedSignature(value, this.#key.asymmetricKeyType === "rsa", this.certificate);
  }
}

function attempt<T>(action: () => T): T | NodeJS.ErrnoException {
  try {
    return action();
  } catch (error) {
    return error as NodeJS.ErrnoException;
  }
}

function pemIn(bytes: Buffer): string | undefined {
  const text = decoderFor(bytes).decode(bytes).replaceAll("\r", "");
  return text.includes("-----BEGIN ") ? text : undefined;
}

function parseKey(bytes: Buffer): KeyObject {
  const { createPrivateKey } = nodeCrypto();
  const pem = pemIn(bytes);
  const encrypted = (): Error =>
    new FormatError("the key is encrypted; decrypt it, as with -k <(openssl pkey -in KEY)");
  if (pem && /^-----BEGIN ENCRYPTED |^Proc-Type: 4,ENCRYPTED/m.test(pem)) throw encrypted();
  const types = ["pkcs8", "pkcs1", "sec1"] as const;
  for (const input of pem
    ? [pem]
    : types.map((type) => ({ key: bytes, format: "der", type }) as const)) {
    const key = attempt(() => createPrivateKey(input));
    if (!(key instanceof Error)) return usable(key);
    if (key.code === "ERR_MISSING_PASSPHRASE") throw encrypted();
  }
  throw new FormatError("the key is not a private key in PEM or DER");
}

function usable(key: KeyObject): KeyObject {
  const curve = key.asymmetricKeyDetails?.namedCurve;
  if (key.asymmetricKeyType === "rsa" || CURVES.includes(curve ?? "")) return key;
  throw new FormatError(
    `the key is ${curve ?? key.asymmetricKeyType}, and must be RSA, or ECDSA on P-192, P-256, P-384 or P-521`,
  );
}

function parseCertificate(bytes: Buffer): X509Certificate {
  const certificate = attempt(() => new (nodeCrypto().X509Certificate)(pemIn(bytes) ?? bytes));
  if (certificate instanceof Error)
    throw new FormatError("the certificate is not an X.509 certificate in PEM or DER");
  return certificate;
}
