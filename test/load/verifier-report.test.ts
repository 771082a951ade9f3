// kernels: newest

import { BPFFS, expect, fixture, test } from "../support/harness";

const COMPLAINT = "program 'unchecked' was refused: R0 invalid mem access 'map_value_or_null'";

test("the verifier's complaint is found before its report, which is shown whole", ({ sandbox }) => {
  const object = fixture("load/refused");
  const { stderr } = sandbox.tsbpf(`prog load ${object} ${BPFFS}/p only unchecked`);
  expect(stderr).toContain(`tsbpf: ${COMPLAINT}\n`);
  expect(stderr).toMatch(/^ {2}66: \(61\) .*^ {2}Verification failed: .*^ {2}Suggestion:/ms);

  const [verdict] = JSON.parse(sandbox.tsbpf(`-j prog verify ${object} only unchecked`).stdout);
  expect(verdict).toMatchObject({ error: COMPLAINT, duration_us: expect.any(Number) });
});
