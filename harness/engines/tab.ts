// What a test can do with a browser, whichever engine it has.
import { until } from '../loopback'

/** The few commands that each engine's driver supplies for a tab. */
export interface TabDriver {
  /** Resolves to the value of the expression, which must give a string or a promise of one. */
  evaluate(expression: string, patienceMs?: number): Promise<string>
  click(selector: string): Promise<void>
  /** Fills in an `<input type="file">`. */
  chooseFile(selector: string, file: string): Promise<void>
  close(): Promise<void>
}

export interface BrowserDriver {
  newTab(): Promise<TabDriver>
  close(): Promise<void>
}

/** Runs in the page, so it can use nothing of the test's but its arguments. Values travel as JSON. */
type PageFunction<Args extends unknown[], Result> = (...args: Args) => Result | Promise<Result>

const PATIENCE_MS = 40_000
/** A look at a page that is leaving may never be answered. After this long, we look again. */
const LOOK_MS = 2000

export class Tab {
  #visits = 0

  constructor(private readonly driver: TabDriver) {}

  run<Args extends unknown[], Result>(work: PageFunction<Args, Result>, ...args: Args): Promise<Result> {
    return this.#call(work, args)
  }

  async #call<Args extends unknown[], Result>(
    work: PageFunction<Args, Result>,
    args: Args,
    patienceMs?: number,
  ): Promise<Result> {
    const answer = await this.driver.evaluate(
      `(async () => (${work.toString()})(...${JSON.stringify(args)}))()
      .then((value) => ({ value }), (error) => ({ error: String(error) })).then(JSON.stringify)`,
      patienceMs,
    )
    const { value, error } = JSON.parse(answer) as { value: Result; error?: string }
    if (error !== undefined) throw new Error(`The page threw ${error}`)
    return value
  }

  /** Polls, across navigations, until `read` gives something truthy. */
  async waitFor<Args extends unknown[], Result>(
    read: PageFunction<Args, Result>,
    ...args: Args
  ): Promise<Result> {
    try {
      return await until(() => this.#call(read, args, LOOK_MS), PATIENCE_MS)
    } catch (cause) {
      const page = await this.run(() => `${location.href}\n${document.body.innerText}`).catch(String)
      throw new Error(`Never came true: ${read.toString()} with ${JSON.stringify(args)}, at ${page}`, {
        cause,
      })
    }
  }

  /** Runs `leave` in the page and waits for nothing. The page may go before the driver has its answer. */
  async setOff(leave: string): Promise<void> {
    const visit = ++this.#visits
    const script = `(window.leftAtVisit = ${visit}, setTimeout(() => ${leave}), '')`
    await this.driver.evaluate(script, 5 * LOOK_MS).catch(() => undefined)
  }

  /**
   * Runs `leave` in the page, and waits until the tab shows another one. The drivers' own commands are
   * not used for this: each has its own idea of when a page that redirects itself has loaded.
   */
  async navigate(leave: string): Promise<void> {
    await this.setOff(leave)
    await this.waitFor(
      (visit) =>
        Reflect.get(window, 'leftAtVisit') !== visit &&
        // Firefox passes through a new blank page when it moves a tab to another process.
        document.URL !== 'about:blank' &&
        ['interactive', 'complete'].includes(document.readyState),
      this.#visits,
    )
  }

  goto = (url: string): Promise<void> => this.navigate(`location.assign(${JSON.stringify(url)})`)
  reload = (): Promise<void> => this.navigate('location.reload()')
  back = (): Promise<void> => this.navigate('history.back()')
  url = (): Promise<string> => this.waitFor(() => location.href)
  close = (): Promise<void> => this.driver.close()

  /** Waits until the element is on show, then clicks it as a person would. */
  async click(selector: string): Promise<void> {
    await this.waitFor((selector) => document.querySelector(selector)?.checkVisibility(), selector)
    await this.driver.click(selector)
  }

  chooseFile = (selector: string, file: string): Promise<void> => this.driver.chooseFile(selector, file)

  async shows(text: string): Promise<void> {
    // Until a page is laid out, its innerText includes what is hidden.
    await this.waitFor(
      (text) => document.body.offsetHeight > 0 && document.body.innerText.includes(text),
      text,
    )
  }
}
