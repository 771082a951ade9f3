import { BpfObject } from "../../src/index";
import { hooksObject, startSubject } from "../platforms/subject";
import { expect, fixture, test } from "../support/harness";

test("an indexed USDT operand is read with libbpf 1.7's specs, and refused with older ones", async ({
  sandbox,
}) => {
  const { pid, file, round } = await startSubject(sandbox);
  const target = { kind: "usdt", file, provider: "shop", name: "indexed", pid, cookie: 9n };
  using newer = BpfObject.read(fixture("platform/usdt-indexed")).load();
  newer.attach("indexed", target);
  await round();
  expect([newer.getGlobal("found"), newer.getGlobal("cookie")]).toEqual([30n, 9n]);
  using older = BpfObject.read(hooksObject()).load({ only: ["on_usdt"] });
  expect(() => older.attach("on_usdt", target)).toThrow("headers of libbpf 1.7");
});

test("uprobe.multi attaches to every function of a name", ({ sandbox }) => {
  const unit = (name) =>
    sandbox.file(`${name}.c`, `static void twin(void) {} int ${name}(void) { twin(); return 0; }`);
  sandbox.sh(`gcc -o twins ${unit("main")} ${unit("other")}`);
  using bpf = BpfObject.read(hooksObject()).load({ only: ["on_uprobe_multi", "on_uprobe"] });
  const target = { kind: "uprobe", file: sandbox.file("twins"), symbol: "twin" };
  expect(bpf.attach("on_uprobe_multi", target).links[0].describe().func_cnt).toBe(2);
  expect(() => bpf.attach("on_uprobe", target)).toThrow("several functions named twin");
});
