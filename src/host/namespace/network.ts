import { constants, fstatSync } from "node:fs";
import { ifPossible, SystemError, TsbpfError } from "../../base/errors";
import { definedMembers } from "../../base/records";
import { Fd } from "../../sys/fd";
import { inNetworkNamespace, OWN_NETWORK_NAMESPACE } from "../../sys/namespace";
import { fileCall } from "../../sys/syscall";
import { ENOENT, ENOTDIR, ESRCH } from "../../uapi/errno";
import { Host } from "../host";
import { isOnFileSystem } from "../mounts";
import { isOfEndedProcess } from "../process/processes";
import { namespaceOf, processSurvey } from "../process/survey";
import {
  isPodNamed,
  type ProcessDescription,
  processDescriber,
  processText,
} from "../process/workload";
import { mountedNamespace, visibleMounts } from "./mount-tables";

/** A network namespace, and what tells a person whose it is. */
export type NetworkNamespace = {
  readonly inode: number;
  /** What `ip netns` calls it, or else the path at which it is mounted. */
  readonly name?: string | undefined;
  /** Whether it is the one from which the machine was read. */
  readonly own: boolean;
  /** Its first process, or if it has none, one that holds it open. */
  readonly process?: ProcessDescription | undefined;
  /** The fd of `process` that holds it, if the process is not inside. */
  readonly fd?: number | undefined;
};

/** A namespace, and every file through which it may be entered. */
export interface FoundNamespace {
  readonly namespace: NetworkNamespace;
  readonly paths: readonly (string | Buffer)[];
}

/** By its name or inode number, by a process that is in it, or by its pod's name or UID. */
export type NamespaceChoice = string | { readonly pid: number } | { readonly pod: string };

const O_PATH = 0o10000000;
const NSFS_MAGIC = 0x6e736673;
const NAMED = /^(?:\/var)?\/run\/netns\/([^/]+)$/;

/** The inode of this thread's network namespace, or 0 without /proc. */
export function ownNamespace(): number {
  return ifPossible(() => namespaceOf("thread-self", "net")) ?? 0;
}

/** Every network namespace that is mounted, has a process, or is held by an fd. Ours is the first. */
export function networkNamespaces(host: Host): FoundNamespace[] {
  type Draft = {
    name?: string;
    pids: number[];
    holder?: [pid: number, fd: number];
    paths: (string | Buffer)[];
  };
  const drafts = new Map<number, Draft>();
  const add = (inode: number, path: string | Buffer): Draft => {
    const draft = drafts.get(inode) ?? { pids: [], paths: [] };
    drafts.set(inode, draft);
    draft.paths.push(path);
    return draft;
  };
  const own = ownNamespace();
  add(own, OWN_NETWORK_NAMESPACE);
  for (const mount of host.get(visibleMounts)) {
    const inode = mountedNamespace(mount, "net");
    if (inode === undefined) continue;
    const draft = add(inode, mount.bytes.path);
    const name = NAMED.exec(mount.path)?.[1];
    if (name && (draft.name?.startsWith("/") ?? true)) draft.name = name;
    draft.name ??= mount.path;
  }
  for (const { pid, thread, networkNamespace, namespaceFiles } of host.get(processSurvey)
    .processes) {
    if (pid !== process.pid) add(networkNamespace, `/proc/${thread}/ns/net`).pids.push(pid);
    for (const { fd, kind, inode } of namespaceFiles) {
      if (kind === "net") add(inode, `/proc/${thread}/fd/${fd}`).holder ??= [pid, fd];
    }
  }
  return Array.from(drafts, ([inode, { name, pids, holder, paths }]) => {
    const [pid, fd] = pids.length > 0 ? [pids[0]] : (holder ?? []);
    const described = pid === undefined ? undefined : host.get(processDescriber)(pid);
    const namespace = { inode, name, own: inode === own, process: described, fd };
    return { namespace: definedMembers(namespace), paths };
  });
}

/**
 * Runs `action` inside a namespace. Undefined if the namespace has ended.
 * @throws SystemError if it cannot be entered.
 */
export function enterNamespace<T>(
  { namespace, paths }: FoundNamespace,
  action: () => T,
): T | undefined {
  if (namespace.own) return action();
  let refusal: SystemError | undefined;
  for (const path of paths) {
    using fd = openAs(namespace.inode, path, (error) => (refusal ??= error));
    if (fd) return inNetworkNamespace(fd, action);
  }
  if (refusal) throw refusal;
  return undefined;
}

/** A path may lead to anything by now, so it is opened for use only once it is known to be right. */
function openAs(
  inode: number,
  path: string | Buffer,
  refused: (error: SystemError) => void,
): Fd | undefined {
  try {
    using place = Fd.open(path, O_PATH);
    const reopened = `/proc/self/fd/${place.number}`;
    const { ino } = fileCall(`stat ${path}`, () => fstatSync(place.number));
    if (ino !== inode || !isOnFileSystem(reopened, NSFS_MAGIC)) return undefined;
    return Fd.open(reopened, constants.O_RDONLY);
  } catch (error) {
    if (!(error instanceof SystemError)) throw error;
    if (![ENOENT, ESRCH, ENOTDIR].includes(error.errno) && !isOfEndedProcess(`${path}`))
      refused(error);
    return undefined;
  }
}

/** The words after `netns` that select it: `web`, `pid 812`, or its inode number. */
export function namespaceLabel({ name, process, fd, inode }: NetworkNamespace): string {
  return name ?? (process && fd === undefined ? `pid ${process.pid}` : `${inode}`);
}

/** Who is in it or holds it: `nginx(812), pod 0a1b…`. Empty if nobody. */
export function namespaceUsers({ process, fd }: NetworkNamespace): string {
  if (!process) return "";
  return `${fd === undefined ? "" : `held by fd ${fd} of `}${processText(process)}`;
}

/** `netns web [nginx(812), pod 0a1b…]` */
export function namespaceText(namespace: NetworkNamespace): string {
  const users = namespaceUsers(namespace);
  return `netns ${namespaceLabel(namespace)}${users && ` [${users}]`}`;
}

/** A file of a pod's network namespace, such as the one at which its runtime has mounted it. */
export function podNamespacePath(pod: string): string {
  using host = new Host();
  const all = host.get(networkNamespaces);
  const chosen = chosenNamespace(
    all.map((it) => it.namespace),
    { pod },
  );
  return `${all.find((it) => it.namespace === chosen)?.paths[0]}`;
}

/** Of these namespaces, the one that is meant. A pid must be that of its first process. */
export function chosenNamespace(
  all: readonly NetworkNamespace[],
  choice: NamespaceChoice,
): NetworkNamespace {
  const [chosen, other] = all.filter(({ name, inode, process, fd }) => {
    if (typeof choice === "string") return name === choice || `${inode}` === choice;
    if (!process || fd !== undefined) return false;
    return "pid" in choice ? process.pid === choice.pid : isPodNamed(process, choice.pod);
  });
  if (typeof choice === "string" || "pid" in choice) {
    if (chosen) return chosen;
    throw new TsbpfError(
      typeof choice === "string"
        ? `no network namespace is named '${choice}'`
        : `no network namespace has the first process ${choice.pid}`,
    );
  }
  if (!chosen)
    throw new TsbpfError(
      `no pod '${choice.pod}' has a network namespace of its own; names come from /var/log/pods, and a UID works too`,
    );
  if (!other) return chosen;
  const both = [chosen, other].map(namespaceText).join(" and ");
  throw new TsbpfError(`pod '${choice.pod}' may mean ${both}; write NAMESPACE/NAME, or use netns`);
}
