import { readFileSync } from "node:fs";
import { Signer } from "../../src/gen/signing/signer";
import { compare, expect, fixture, test } from "../support/harness";
import { KEY_KINDS, makeKey } from "./signing-kit";

function embedded(header, name) {
  const lines = new RegExp(`__loader_${name}\\[\\].* =\\n([^;]*);`).exec(header)[1];
  const pieces = lines.replace(/^\t+"|"$|^\t$/gm, "").replaceAll("\n", "");
  return Buffer.from(
    pieces.replace(/\\(\d+)/g, (_, octal) => String.fromCharCode(Number.parseInt(octal, 8))),
    "latin1",
  );
}

function verifies(sandbox, signature, content, certificate) {
  sandbox.file("signature", signature);
  sandbox.file("content", content);
  const command = `openssl cms -verify -binary -inform der -in signature -content content
    -certfile ${certificate} -CAfile ${certificate} -purpose any -out /dev/null`;
  return sandbox.run(command.split(/\s+/)).status === 0;
}

test("openssl accepts a skeleton's signature, over what its form says and nothing else", ({
  sandbox,
}) => {
  for (const name of Object.keys(KEY_KINDS)) {
    makeKey(sandbox.directory, name);
    for (const form of ["", "signature all", "signature instructions"]) {
      const header = sandbox.ok(
        `-S -k ${name}.key -i ${name}.crt gen skeleton ${fixture("light")} ${form}`,
      );
      const [signature, code, data] = ["signature", "code", "data"].map((it) =>
        embedded(header, it),
      );
      const covers = [Buffer.concat([code, data]), code].map((content) =>
        verifies(sandbox, signature, content, `${name}.crt`),
      );
      expect(covers).toEqual(form.endsWith("instructions") ? [false, true] : [true, false]);
    }
  }
});

test("an RSA signature is the one that openssl makes with bpftool's settings", ({ sandbox }) => {
  makeKey(sandbox.directory, "rsa");
  sandbox.sh(`echo content > content; openssl cms -sign -binary -nocerts -noattr -keyid -md sha256 \
    -signer rsa.crt -inkey rsa.key -in content -outform der -out expected`);
  const read = (name) => readFileSync(sandbox.file(name));
  expect(new Signer(read("rsa.key"), read("rsa.crt")).sign(read("content"))).toEqual(
    read("expected"),
  );
});

test("keys and certificates are read in every usual form", ({ sandbox }) => {
  const read = (name) => readFileSync(sandbox.file(name));
  for (const name of ["rsa", "ecdsa"]) {
    makeKey(sandbox.directory, name);
    sandbox.sh(`openssl pkcs8 -topk8 -nocrypt -in ${name}.key -outform der -out pkcs8.der
      openssl ${name === "rsa" ? "rsa -traditional" : "ec"} -in ${name}.key -outform der -out old.der 2>&1
      openssl pkey -traditional -in ${name}.key -out old.pem
      cat ${name}.key ${name}.crt > both.pem`);
    const windows = `\ufeff${read("both.pem")}`.replaceAll("\n", "\r\n");
    const pairs = [
      ...["pkcs8.der", "old.der", "old.pem"].map((key) => [read(key), read(`${name}.der`)]),
      ...[read("both.pem"), Buffer.from(windows), Buffer.from(windows, "utf16le")].map((it) => [
        it,
        it,
      ]),
    ];
    for (const [key, certificate] of pairs) {
      const signature = new Signer(key, certificate).sign(Buffer.from("content"));
      expect(verifies(sandbox, signature, "content", `${name}.crt`)).toBe(true);
    }
  }
});

test("a key that cannot be used gets a clear error, and no output has any of a key", ({
  sandbox,
}) => {
  makeKey(sandbox.directory, "rsa");
  makeKey(sandbox.directory, "ecdsa");
  makeKey(sandbox.directory, "other", KEY_KINDS.rsa);
  makeKey(sandbox.directory, "edwards", ["-newkey", "ed25519"]);
  sandbox.sh(`openssl pkcs8 -topk8 -passout pass:secret -in rsa.key -out locked.pem
    openssl pkcs8 -topk8 -passout pass:secret -in rsa.key -outform der -out locked.der
    openssl rsa -traditional -aes128 -passout pass:secret -in rsa.key -out locked.old 2>&1
    head -c 900 rsa.key > cut.key`);
  const keyLines = readFileSync(sandbox.file("rsa.key"), "utf8").split("\n").slice(1, -2);
  for (const [key, certificate, message] of [
    ["rsa.key", "other.crt", "the key does not match the certificate"],
    ["rsa.key", "ecdsa.crt", "the key does not match the certificate"],
    ["locked.pem", "rsa.crt", "the key is encrypted"],
    ["locked.der", "rsa.crt", "the key is encrypted"],
    ["locked.old", "rsa.crt", "the key is encrypted"],
    ["cut.key", "rsa.crt", "the key is not a private key"],
    ["rsa.crt", "rsa.key", "the key is not a private key"],
    ["rsa.key", "rsa.key", "the certificate is not an X.509 certificate"],
    ["edwards.key", "edwards.crt", "the key is ed25519, and must be RSA, or ECDSA"],
    ["absent", "rsa.crt", "open absent: No such file or directory"],
    ["/dev/zero", "rsa.crt", "/dev/zero is larger than the limit of 1048576 bytes"],
  ]) {
    const { status, stdout, stderr } = sandbox.tsbpf(
      `-d -S -k ${key} -i ${certificate} gen skeleton ${fixture("light")}`,
    );
    expect([status, stdout]).toEqual([234, ""]);
    expect(stderr).toMatch(new RegExp(`^tsbpf: ${message}.*\nError: failed to sign program\n$`));
    expect(keyLines.filter((line) => stderr.includes(line))).toEqual([]);
  }

  // The key is in the certificate's file too, as in the kernel's own signing_key.pem.
  const header = sandbox.sh(`cat rsa.key rsa.crt > both.pem
    $TSBPF -d -S -k <(openssl pkey -passin pass:secret -in locked.pem) -i both.pem gen skeleton ${fixture("light")} 2>&1`);
  const bytes = Buffer.concat(
    ["code", "data", "hash", "signature"].map((it) => embedded(header, it)),
  );
  const isQuoted = (line) => header.includes(line) || bytes.includes(Buffer.from(line, "base64"));
  expect(keyLines.filter(isQuoted)).toEqual([]);
  const signer = new Signer(...["rsa.key", "rsa.crt"].map((it) => readFileSync(sandbox.file(it))));
  expect(Object.keys(signer)).toEqual(["certificate"]);
});

test("-S, -k and -i come together, as in bpftool", ({ sandbox }) => {
  for (const flags of ["-S", "-S -k key", "-S -i cert", "-k key", "-L -k key -i cert"])
    compare(sandbox, `${flags} gen skeleton ${fixture("light")}`);
  for (const [line, message] of [
    ["-L gen skeleton x.o signature all", "'signature' needs -S"],
    ["-L gen skeleton x.o signature some", "expected 'all' or 'instructions', got: 'some'?"],
    ["-L prog load x.o keyring session", "'keyring' needs -S"],
    ["-L prog load x.o keyring mine", "can't parse mine as a keyring"],
  ])
    expect(sandbox.tsbpf(line)).toMatchObject({ status: 255, stderr: `Error: ${message}\n` });
});
