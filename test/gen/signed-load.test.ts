// kernels: 6.18 newest

import { generateLoader } from "../../src/gen/light/loader";
import { planLoader } from "../../src/gen/light/plan";
import { REFUSALS, signedContent } from "../../src/gen/signing/forms";
import { loadThroughLoader, runLoader } from "../../src/object/loader/load";
import { kernelSignatureForm } from "../../src/object/loader/signature";
import { BpfObject } from "../../src/object/object";
import { addCertificate, SESSION_KEYRING } from "../../src/sys/keyring";
import * as errno from "../../src/uapi/errno";
import { expect, fixture, KERNEL, test } from "../support/harness";
import { KEY_KINDS, KIT, signerIn } from "./signing-kit";

const [FORM, OTHER_FORM] = KERNEL === "6.18" ? ["instructions", "all"] : ["all", "instructions"];
const object = () => BpfObject.read(fixture("light"));

test("each kind of key signs a load, in the form that the kernel wants", () => {
  expect(kernelSignatureForm()).toBe(FORM);
  for (const name of Object.keys(KEY_KINDS)) {
    using instance = loadThroughLoader(object(), { signer: signerIn(KIT, name) });
    expect(instance.program("add").run().retval, name).toBe(7);
    expect(instance.getGlobal("total")).toBe(101);
  }
});

test("a key that the keyring lacks is told from a keyring that is not there", () => {
  const signer = signerIn(KIT, "stranger");
  for (const keyring of ["session", "builtin"])
    expect(() => loadThroughLoader(object(), { signer, keyring })).toThrow(REFUSALS.noKey);
  expect(() => loadThroughLoader(object(), { signer, keyring: 0x7ffffff0 })).toThrow(
    REFUSALS.noKeyring,
  );
});

test("a changed instruction and changed data are refused", () => {
  for (const name of ["rsa", "ecdsa"]) {
    const signer = signerIn(KIT, name);
    addCertificate(signer.certificate, SESSION_KEYRING);
    const tampered = (change) => {
      const loader = generateLoader(planLoader(object().spec, undefined), FORM);
      const bytes = signer.sign(signedContent(loader, FORM));
      change(loader);
      return runLoader(loader, { bytes, form: FORM, keyring: SESSION_KEYRING });
    };
    expect(() => tampered(({ code }) => code[code.length - 12]++)).toThrow(REFUSALS.changed);
    const changeData = () => tampered(({ data }) => data[4]++);
    // With the first form it is the loader that notices, before its first step.
    if (FORM === "all") expect(changeData).toThrow(REFUSALS.changed);
    else expect(changeData().errno).toBe(errno.EKEYREJECTED);
  }
});

test("a signed skeleton loads, and says why it does not", ({ sandbox }) => {
  const lines = sandbox.sh(`${KIT}/user ${KIT}/stranger.der ${KIT}/rsa.der`).trim().split("\n");
  const outcomes = Object.fromEntries(lines.map((line) => line.split(/: (.*)/, 2)));
  const changed = expect.stringMatching(`^[1-9]\\d* ${REFUSALS.changed}$`);
  expect(outcomes).toMatchObject({
    [`${FORM}, as signed`]: "0 loaded",
    [`${FORM}, wrong key`]: `${errno.ENOKEY} ${REFUSALS.noKey}`,
    [`${FORM}, built-in keys`]: `${errno.ENOKEY} ${REFUSALS.noKey}`,
    [`${FORM}, no keyring`]: `${errno.EINVAL} ${REFUSALS.noKeyring}`,
    [`${FORM}, instruction`]: changed,
    [`${FORM}, data`]: changed,
    [`${FORM}, constant`]: "1 a signed skeleton cannot change 'rodata' before it is loaded",
    [`${FORM}, zeros`]: "1 a signed skeleton cannot change 'bss' before it is loaded",
    [`${FORM}, size`]: "1 a signed skeleton cannot resize map 'results'",
    [`${OTHER_FORM}, as signed`]: expect.stringContaining(`with 'signature ${FORM}'`),
  });
  expect(lines.at(-1)).toBe("next fd 3");
});

test("where signatures are demanded, -S prog load works and an unsigned loader does not", ({
  sandbox,
}) => {
  using policy = BpfObject.read(fixture("signatures-only")).load();
  policy.attachAll();
  expect(() => loadThroughLoader(object())).toThrow(
    /can't load the loader: Operation not permitted/,
  );
  const load = `prog load ${fixture("light")}`;
  const { status, stderr } = sandbox.tsbpf(
    `-S -k ${KIT}/ecdsa.key -i ${KIT}/ecdsa.der batch file -`,
    {
      input: `${load}\n${load} keyring session\n${load} keyring builtin\n`,
    },
  );
  expect(stderr).toBe(
    `tsbpf: the batch stops at line 3\ntsbpf: can't load the loader: Required key not available; ${REFUSALS.noKey}\n`,
  );
  expect(status).toBe(256 - errno.ENOKEY);
});
