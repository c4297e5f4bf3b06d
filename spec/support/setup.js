import { cleanUp, cleanupMark } from '../../harness/cleanup'

// Deleting what a framework installs can take a slow disk longer than a test may last.
const CLEANUP_TIMEOUT_MS = 300_000

// What a test starts ends with it. What beforeAll starts ends with the file.
let mark
beforeEach(() => {
  mark = cleanupMark()
})
afterEach(async () => {
  jest.restoreAllMocks()
  await cleanUp(mark)
}, CLEANUP_TIMEOUT_MS)
afterAll(() => cleanUp(), CLEANUP_TIMEOUT_MS)
