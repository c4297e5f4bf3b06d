// Finds the property names that a bundle may shorten, so that the source can afford long ones.
import ts from 'typescript'

const isInternal = ({ parent }) =>
  ts.isInterfaceDeclaration(parent) &&
  ts.getJSDocTags(parent).some(({ tagName }) => tagName.text === 'internal')

/** The types in which a name is a property. There are none if it is a variable's name, or no name at all. */
function ownersOf(node, checker) {
  const { parent } = node
  if (ts.isPropertyAccessExpression(parent) && parent.name === node)
    return [checker.getTypeAtLocation(parent.expression)]
  if (ts.isObjectBindingPattern(parent.parent) && (parent.propertyName ?? parent.name) === node)
    return [checker.getTypeAtLocation(parent.parent)]
  if (parent.name !== node) return []
  if (ts.isObjectLiteralExpression(parent.parent)) return [checker.getContextualType(parent.parent)]
  return ts.isClassElement(parent) || ts.isTypeElement(parent)
    ? [checker.getTypeAtLocation(parent.parent)]
    : []
}

/**
 * A name qualifies if every use of it is as a member of an interface that is tagged `@internal`. So one that is
 * also public, stored, sent, built into browsers or written as a string stays as it is.
 */
export function internalNames(entry) {
  const program = ts.createProgram([entry], { strict: true, target: ts.ScriptTarget.ES2023, types: [] })
  const checker = program.getTypeChecker()
  const [internal, kept] = [new Set(), new Set()]

  function visit(node) {
    if (ts.isStringLiteralLike(node) && !ts.isLiteralTypeNode(node.parent)) kept.add(node.text)
    if (!ts.isIdentifier(node)) return ts.forEachChild(node, visit)
    for (const owner of ownersOf(node, checker)) {
      const types = owner?.isUnion() ? owner.types : [owner]
      const declarations = types.flatMap((type) => type?.getProperty(node.text)?.declarations ?? [])
      const names = declarations.length > 0 && declarations.every(isInternal) ? internal : kept
      names.add(node.text)
    }
  }

  for (const file of program.getSourceFiles()) if (!file.isDeclarationFile) visit(file)
  return [...internal].filter((name) => !kept.has(name))
}
