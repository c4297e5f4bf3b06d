import type { Request, Response } from 'express'

function rewrite(object: object, key: string): void {
  if (!Object.hasOwn(object, key)) return
  const value: unknown = Reflect.get(object, key)
  if (Reflect.deleteProperty(object, key)) Reflect.set(object, key, value)
}

/**
 * Changes nothing but speed. Express swaps the prototypes of `req` and `res`, after which older versions of V8
 * make a new hidden class for each property added to them, and every later access misses its inline cache.
 * Deleting an old property moves an object to dictionary mode, where adding is cheap and all share one class.
 */
export function toDictionaryMode(req: Request, res: Response): void {
  rewrite(req, 'httpVersionMajor')
  rewrite(res, 'sendDate')
}

/** Dictionary mode, on the versions of Node where it is measured to pay. See docs/internals/performance.md. */
export const makeCheapToExtend: typeof toDictionaryMode =
  parseInt(process.versions.node) <= 22 ? toDictionaryMode : () => undefined
