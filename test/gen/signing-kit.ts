import { execFileSync } from "node:child_process";
import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { generateLightSkeleton } from "../../src/gen/light/skeleton";
import { Signer } from "../../src/gen/signing/signer";
import { fixture } from "../support/fixtures";
import { CACHE, REFERENCE, ROOT } from "../support/paths";

export const KIT = join(CACHE, "signing");

export const KEY_KINDS = {
  rsa: ["-newkey", "rsa:2048"],
  ecdsa: ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"],
  // Such a certificate is known by its issuer and serial number.
  bare: [
    ...["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-384"],
    ...["-addext", "subjectKeyIdentifier=none", "-addext", "authorityKeyIdentifier=none"],
  ],
};

/** Writes NAME.key and NAME.crt in PEM, and NAME.der, the certificate in DER. */
export function makeKey(directory, name, kind = KEY_KINDS[name]) {
  const openssl = (...words) => execFileSync("openssl", words, { cwd: directory, stdio: "pipe" });
  const files = ["-keyout", `${name}.key`, "-out", `${name}.crt`];
  openssl("req", "-x509", "-nodes", "-subj", `/O=tsbpf tests/CN=${name}`, ...kind, ...files);
  openssl("x509", "-in", `${name}.crt`, "-outform", "der", "-out", `${name}.der`);
}

export function signerIn(directory, name) {
  const read = (suffix) => readFileSync(join(directory, `${name}.${suffix}`));
  return new Signer(read("key"), read("crt"));
}

/** A new key in PEM, and its certificate in DER. */
export function keySeeds() {
  const directory = mkdtempSync(join(tmpdir(), "tsbpf-key-"));
  makeKey(directory, "ecdsa");
  const [key, certificate] = ["key", "der"].map((it) =>
    readFileSync(join(directory, `ecdsa.${it}`)),
  );
  rmSync(directory, { recursive: true });
  return { key, certificate };
}

/** Makes new keys, and a C program on skeletons that one of them has signed. A guest would be too slow. */
export function buildSigningKit() {
  mkdirSync(KIT, { recursive: true });
  for (const name of Object.keys(KEY_KINDS)) makeKey(KIT, name);
  makeKey(KIT, "stranger", KEY_KINDS.ecdsa);
  const [object, signer] = [readFileSync(fixture("light")), signerIn(KIT, "rsa")];
  for (const signature of ["all", "instructions"]) {
    const header = generateLightSkeleton(object, signature, { signer, signature });
    writeFileSync(join(KIT, `${signature}.lskel.h`), header);
  }
  const includes = [KIT, `${REFERENCE}/usr/include`, `${REFERENCE}/usr/include/x86_64-linux-gnu`];
  const source = join(ROOT, "test/fixtures/light-signed-user.c");
  execFileSync("gcc", [...includes.map((it) => `-I${it}`), source, "-o", join(KIT, "user")]);
}
