// Holds the browsers' ends of bench/sockets.ts, since one process may not have file descriptors for both ends.
import { WebSocket } from 'ws'

process.on('message', ({ url, origin }: { url: string; origin: string }) => new WebSocket(url, { origin }))
process.on('disconnect', () => process.exit())
