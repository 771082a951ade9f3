import { syscall } from "./syscall";

/** KEY_SPEC_SESSION_KEYRING */
export const SESSION_KEYRING = -3;

/** Adds an X.509 certificate in DER to a keyring, under the name that the kernel finds in it. */
export function addCertificate(certificate: Buffer, keyring: number): void {
  syscall("add_key", "asymmetric", "", certificate, certificate.length, BigInt(keyring));
}
