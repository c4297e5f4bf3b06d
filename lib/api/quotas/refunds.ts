import type { Request, Response } from 'express'
import type { Report } from '../../common/events'
import { warnOfFailedHook } from '../../common/warnings'
import { StoreError } from '../../stores/store'
import type { RefundWhen } from './options'

/**
 * Asks `refundWhen` once the whole answer has been handed to the network. A caller who hangs up before that
 * is not refunded: the work goes on without them, and hanging up is an easy way to make a handler fail.
 */
export function refundAfterAnswer(
  req: Request,
  res: Response,
  refundWhen: RefundWhen,
  onEvent: Report,
  refund: () => Promise<void>,
): void {
  async function settle(): Promise<void> {
    try {
      if (await refundWhen(req, res)) await refund()
    } catch (error) {
      // It is not tried again, since a refund that timed out may yet have been made.
      if (error instanceof StoreError) onEvent({ type: 'store_fault', message: error.message })
      else warnOfFailedHook(refundWhen, 'refundWhen')
    }
  }

  const { socket } = req
  res.once('finish', () => {
    // Node also says 'finish' when a hang-up has thrown away the rest of the answer.
    if (!socket.destroyed && !socket.errored) void settle()
  })
}
