// Takes a bundle apart into its top-level declarations. esbuild has given each a name that no inner
// scope reuses, so a name alone says which one is meant.
import { parse } from "acorn";

const ASSIGNING = /^(AssignmentExpression|UpdateExpression|For(In|Of)Statement)$/;

/** Calls `visit` with every node below this one, but for the names of properties. */
function walk(node, visit) {
  visit(node);
  for (const field in node) {
    if ((field === "key" || field === "property") && !node.computed) continue;
    const value = node[field];
    if (Array.isArray(value)) for (const child of value) child && walk(child, visit);
    else if (value?.type) walk(value, visit);
  }
}

/** The names that occur in a node; those that do so other than to be called; and those assigned to. */
function namesIn(node) {
  const [all, passed, assigned, callees] = [new Set(), new Set(), new Set(), new Set()];
  walk(node, (it) => {
    if (it.type === "CallExpression") callees.add(it.callee);
    const target = ASSIGNING.test(it.type) && (it.left ?? it.argument);
    if (target.type === "Identifier") assigned.add(target.name);
    if (it.type !== "Identifier") return;
    all.add(it.name);
    if (!callees.has(it)) passed.add(it.name);
  });
  return { all, passed, assigned };
}

/** `[a, b] = [1, 2]` as two declarations, which spares an iterator. */
function bindingsOf({ id, init }) {
  if (id.type !== "ArrayPattern" || init.type !== "ArrayExpression") return [[id, init]];
  return id.elements.map((element, index) => [element, init.elements[index]]);
}

const isPrimitive = (node) => node?.type === "Literal" && !node.regex;

/** Each binds a `target` to a `value`, which is the source of its `node` if it has one. */
function declarationsOf(statement, text) {
  switch (statement.type) {
    case "ImportDeclaration":
      return statement.specifiers.map(({ local, imported }) => ({
        target: local,
        value: `loadPart(${statement.source.raw})${imported ? `.${imported.name}` : ""}`,
        isHoisted: true,
      }));
    case "FunctionDeclaration": {
      const { id, start, end } = statement;
      const value = text({ start, end: id.start }) + text({ start: id.end, end });
      return [{ target: id, value, node: { ...statement, id: null }, isHoisted: true }];
    }
    case "VariableDeclaration":
      return statement.declarations.flatMap(bindingsOf).map(([target, node]) => {
        const value = node ? text(node) : "void 0";
        return {
          target,
          value: node?.type === "SequenceExpression" ? `(${value})` : value,
          node,
          isHoisted: false,
        };
      });
    default:
      throw new Error(`a module may only declare things, but one runs: ${text(statement)}`);
  }
}

/**
 * Gives the declarations in an order in which they can run, and the exports as pairs of a name and a
 * declaration. Each declaration lists those that it `needs`. One `hasIdentity` unless a second copy
 * could not be told from it: a literal, or a function that is only ever called.
 */
export function parseDeclarations(source) {
  const text = ({ start, end }) => source.slice(start, end);
  const { body } = parse(source, { ecmaVersion: "latest", sourceType: "module" });
  const { specifiers } = body.pop();
  const declarations = body
    .flatMap((statement) => declarationsOf(statement, text))
    .sort((a, b) => b.isHoisted - a.isHoisted);
  const byName = new Map(
    declarations.flatMap((it) => Array.from(namesIn(it.target).all, (name) => [name, it])),
  );
  const known = (names) => [...names].flatMap((name) => byName.get(name) ?? []);
  for (const declaration of declarations) {
    const { target, node } = declaration;
    const { all, passed, assigned } = namesIn(node ?? {});
    declaration.needs = known(all);
    declaration.isPattern = target.type !== "Identifier";
    declaration.binding = text(target);
    declaration.hasIdentity ||= node?.type !== "FunctionDeclaration" && !isPrimitive(node);
    for (const it of known(passed)) it.hasIdentity ||= !isPrimitive(it.node);
    for (const it of known(assigned)) it.hasIdentity = it.isAssigned = true;
  }
  const exports = specifiers.map(({ exported, local }) => [exported.value, byName.get(local.name)]);
  return { declarations, exports };
}
