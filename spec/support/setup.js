import { cleanUp, cleanupMark } from '../../harness/cleanup'

// What a test starts ends with it. What beforeAll starts ends with the file.
let mark
beforeEach(() => {
  mark = cleanupMark()
})
afterEach(async () => {
  jest.restoreAllMocks()
  await cleanUp(mark)
})
afterAll(() => cleanUp())
