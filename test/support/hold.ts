import { once } from "node:events";
import { nativeFixture } from "./fixtures";

/**
 * Starts processes named `hold`, each with these objects (pin paths, or `btf:ID`) and `files` other
 * files open until the sandbox closes. Gives the pid of the first.
 */
export async function hold(sandbox, objects, { processes = 1, files = 0 } = {}) {
  const child = sandbox.spawn([nativeFixture("hold"), `${processes}`, `${files}`, ...objects]);
  const [text] = await Promise.race([once(child.stdout, "data"), once(child.stderr, "data")]);
  if (`${text}` !== "ready\n") throw new Error(`${text}`);
  return child.pid;
}
