import { groupBy } from "../../../base";
import { ownNamespace } from "../../../host";
import {
  explainNetwork,
  forksOf,
  inNamespace,
  type Machine,
  type PathStep,
  readDataPath,
} from "../../../machine";
import { printable } from "../../../text";
import { command } from "../../command";
import { CommandError } from "../../errors";
import type { Output } from "../../output/output";
import type { Column } from "../../output/view";
import { reword } from "../../reword";
import { warnOfUnseen } from "../shared/machine";
import { ALL_NAMESPACES, type NetScope, netScope, withFirstName } from "./arguments";

const COLUMNS: readonly Column<PathStep>[] = [
  { title: "PATH", cell: (it) => `${it.path} ${it.direction}` },
  { title: "ORDER", cell: (it) => it.order },
  { title: "NETNS", cell: (it) => it.netns },
  { title: "DEVICE", cell: (it) => it.device },
  { title: "HOOK", cell: (it) => it.hook },
  { title: "PROGRAM", cell: (it) => it.prog_id },
  { title: "NAME", cell: (it) => it.name },
  { title: "DETAIL", cell: (it) => it.detail },
  { title: "CANNOT RUN", cell: (it) => it.cannot_run },
];

function stepText({
  order,
  netns,
  device,
  pod,
  hook,
  prog_id,
  name,
  detail,
  cannot_run,
}: PathStep): string {
  const place = `${hook} ${device}${netns === "own" ? "" : ` in netns ${netns}`}${pod ? ` [pod ${pod}]` : ""}`;
  const what = [prog_id && `prog ${prog_id} ${name}`, detail].filter(Boolean).join(", ");
  return `  ${order}. ${printable(`${place}: ${what}`)}\n${cannot_run ? `     cannot run: ${printable(cannot_run)}\n` : ""}`;
}

function explain(machine: Machine, scope: NetScope, out: Output): void {
  const [steps, forks] = [explainNetwork(machine, scope), forksOf(machine, scope)];
  if (out.format !== "plain") out.list({ plain: stepText, columns: COLUMNS }, steps);
  else if (steps.length === 0)
    out.text(
      `A packet meets no program and no filter ${forks.length > 0 ? "on this part of its way" : "there"}\n`,
    );
  for (const [path, all] of out.format === "plain" ? groupBy(steps, (it) => it.path) : []) {
    for (const direction of ["ingress", "egress"]) {
      const lines = all.filter((it) => it.direction === direction).map(stepText);
      out.text(`${printable(path)} ${direction}:\n${lines.join("") || "  nothing\n"}`);
    }
  }
  for (const text of forks) out.warn(text);
  warnOfUnseen(machine, out);
}

function requirePlace({ netns }: NetScope): void {
  if (netns === ALL_NAMESPACES)
    throw new CommandError("expected 'dev IF', 'pod NAME' or one namespace");
}

export default command({
  summary: "List what a packet meets on a device or a pod's path, in the kernel's order",
  description: `For each direction: XDP and a dispatcher's members, tcx or netkit, and classic filters with their
actions. A pod's path includes the host's end of its pair. A program is marked if the instructions of one before it
prove that no packet gets as far.`,
  example: "net explain dev eth0",
  args: { scope: netScope },
  run({ scope }, { out }) {
    requirePlace(scope);
    const { netns } = scope;
    const named = (): NetScope => withFirstName(scope);
    const { device } = netns === undefined ? named() : inNamespace(netns, named);
    const machine = reword("can't list BPF objects", () => readDataPath({ calls: true }));
    const inode = netns === undefined ? undefined : `${inNamespace(netns, ownNamespace)}`;
    explain(machine, { netns: inode, device }, out);
  },
  fromSnapshot({ scope }, { out }, { machine }) {
    requirePlace(scope);
    explain(machine, scope, out);
  },
});
