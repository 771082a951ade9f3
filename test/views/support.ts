import { spawnSync } from "node:child_process";
import { once } from "node:events";
import { copyFileSync } from "node:fs";
import { join } from "node:path";
import { nativeFixture } from "../support/fixtures";
import { CACHE } from "../support/paths";
import { until } from "../support/sandbox";

export const PROMTOOL = join(CACHE, "prometheus/usr/bin/promtool");

/** Fits in a process's name, and is syntax in DOT, Prometheus, JSON and a terminal. */
export const AWKWARD = 'a"\n\x1b[7m\\N<b>&';
export const AWKWARD_SHOWN = 'a"\\x0a\\x1b[7m\\N<b>&';

/** Starts a process named AWKWARD that holds these pins. Gives its pid. */
export async function holdAwkwardly(sandbox, pins) {
  const path = sandbox.file(AWKWARD);
  copyFileSync(nativeFixture("hold"), path);
  const child = sandbox.spawn([path, "1", "0", ...pins]);
  await once(child.stdout, "data");
  return child.pid;
}

/** Starts tsbpf in the background. `stop` interrupts it, and gives how it ended. */
export function background(sandbox, args, wrapper = []) {
  const child = sandbox.spawn([...wrapper, ...sandbox.tsbpfCommand, ...args.split(" ")]);
  const closed = once(child, "close");
  const output = { stdout: "", stderr: "" };
  for (const name in output) child[name].on("data", (text) => (output[name] += text));
  const ended = async () => ({ status: (await closed)[0], ...output });
  return {
    child,
    output,
    ended,
    printed: (text) =>
      until(() => {
        if (child.exitCode !== null && output.stderr) throw new Error(output.stderr);
        return output.stdout.includes(text);
      }, text),
    stop() {
      child.kill("SIGINT");
      return ended();
    },
  };
}

/** A shell in a terminal of a private tmux server, which ends with the sandbox. */
export async function terminal(sandbox, columns, rows) {
  const base = ["-u", "-f", "/dev/null", "-S", sandbox.file("tmux")];
  const env = { LC_ALL: "C.UTF-8", TMUX: undefined, PS1: "$ ", HISTFILE: "" };
  sandbox.spawn(["tmux", ...base, "-D"], { env, stdio: "ignore" });
  // With -N, a client that comes too early does not start a server of its own.
  const run = (...args) => spawnSync("tmux", [...base, "-N", ...args], { encoding: "utf8" });
  const size = (x, y) => ["-x", `${x}`, "-y", `${y}`];
  const session = ["new-session", "-d", "-c", sandbox.directory, ...size(columns, rows)];
  await until(() => run(...session, "bash", "--norc", "--noediting").status === 0);
  const screen = () => run("capture-pane", "-p").stdout;
  return {
    screen,
    scrollback: () => run("capture-pane", "-p", "-S", "-").stdout,
    press: (...keys) => run("send-keys", ...keys),
    type: (line) => run("send-keys", "-l", `${line}\n`),
    resize: (x, y) => run("resize-window", ...size(x, y)),
    /** One of tmux's formats, such as `#{alternate_on}`. */
    state: (format) => run("display-message", "-p", format).stdout.trim(),
    shows: (pattern) =>
      until(() => pattern.exec(screen())).catch(() => {
        throw new Error(`the terminal never showed ${pattern}:\n${screen()}`);
      }),
  };
}

/** The lines of text in the picture that Graphviz makes, which must take the graph without a word. */
export function drawnText(dot) {
  const { status, stdout, stderr } = spawnSync("dot", ["-Tsvg"], { input: dot, encoding: "utf8" });
  if (status !== 0 || stderr) throw new Error(`dot: ${stderr}`);
  const entities = { quot: '"', amp: "&", lt: "<", gt: ">" };
  return Array.from(stdout.matchAll(/<text[^>]*>(.*?)<\/text>/g), ([, text]) =>
    text.replace(/&(#?)(\w+);/g, (_, number, name) =>
      number ? String.fromCodePoint(Number(name)) : entities[name],
    ),
  );
}

/** The edges of `-j graph` as text, such as `xdp lo -runs-> link` or `jumps -tail_call 2-> finish`. */
export function edgeTexts({ nodes, edges }) {
  const text = (key) => {
    const node = nodes.find((it) => it.key === key);
    if (node.kind === "hook") return `${node.type} ${node.target}`;
    return node.kind === "link" ? `${node.type} link` : (node.name ?? node.path ?? node.comm);
  };
  return edges.map(
    ({ from, kind, label, to }) =>
      `${text(from)} -${kind}${label ? ` ${label}` : ""}-> ${text(to)}`,
  );
}
