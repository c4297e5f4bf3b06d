import type { Request, Response } from 'express'

function rewrite(object: object, key: string): void {
  if (!Object.hasOwn(object, key)) return
  const value: unknown = Reflect.get(object, key)
  if (Reflect.deleteProperty(object, key)) Reflect.set(object, key, value)
}

/**
 * Changes nothing but speed. Express swaps the prototypes of `req` and `res`, after which V8 makes a new hidden
 * class for each property added to them, and every later access misses its inline cache. Deleting an old
 * property moves an object to dictionary mode, where adding is cheap and all share one class.
 * docs/performance.md has the measurement.
 */
export function makeCheapToExtend(req: Request, res: Response): void {
  rewrite(req, 'httpVersionMajor')
  rewrite(res, 'sendDate')
}
