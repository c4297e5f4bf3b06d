import { cleanUp, cleanupMark } from '../../harness/cleanup'
import { ENGINES, launch } from '../../harness/engines'

jest.setTimeout(180_000)

/** Defines the tests once for each engine. They share one browser, which is closed before the next starts. */
export function inEachEngine(defineTests) {
  describe.each(ENGINES)('%s', (engine) => {
    const browser = { engine }
    let mark
    beforeAll(async () => {
      mark = cleanupMark()
      Object.assign(browser, await launch(engine))
    })
    afterAll(() => cleanUp(mark))
    defineTests(browser)
  })
}
