// The demo's picture and live feed, as a person meets them in each engine and on each store.
import path from 'node:path'
import { folderWith } from '../../harness/loopback'
import { startRedis } from '../../harness/redis'
import { inEachEngine } from '../engines/each-engine'
import { startDemo } from './start-demo'

let lastWidth = 400

/** Each has a width of its own, so that an earlier test's picture cannot pass for it. */
async function drawPicture(tab) {
  const width = ++lastWidth
  const dataUrl = await tab.run((width) => {
    const canvas = Object.assign(document.createElement('canvas'), { width })
    canvas.getContext('2d').fillRect(10, 10, 100, 100)
    return canvas.toDataURL()
  }, width)
  const bytes = Buffer.from(dataUrl.split(',')[1], 'base64')
  return { width, size: bytes.length, file: path.join(folderWith({ 'a.png': bytes }), 'a.png') }
}

const urls = {}
beforeAll(async () => {
  const inMemory = await startDemo()
  const onRedis = await startDemo({ REDIS_URL: (await startRedis()).url })
  Object.assign(urls, { memory: await inMemory.url(), Redis: await onRedis.url() })
})

const feedIs = (tab, state) =>
  tab.waitFor((state) => document.querySelector('#feed-state')?.textContent === state, state)

/** Resolves to its URL, once the thumbnail has been drawn. */
const thumbnailOf = (tab, { width }) =>
  tab.waitFor((width) => {
    const image = document.querySelector('#thumbnail')
    return image.checkVisibility() && image.complete && image.naturalWidth === width && image.src
  }, width)

inEachEngine((browser) => {
  it.each(['memory', 'Redis'])(
    'on the %s store, uploads with progress, shows a protected thumbnail, and closes the feed at logout',
    async (store) => {
      const writer = await browser.open(urls[store])
      await writer.click('#sign-in')
      await writer.click('.login button')
      // Consent is asked for once, in whichever engine comes first.
      if (
        (await writer.waitFor(
          () => document.querySelector('[value=allow], #signed-in:not([hidden])')?.tagName,
        )) === 'BUTTON'
      )
        await writer.click('[value=allow]')
      await feedIs(writer, 'open')

      const watcher = await browser.open(urls[store])
      await watcher.shows('alice@example.com')
      await feedIs(watcher, 'open')

      const picture = await drawPicture(writer)
      await writer.chooseFile('#picture', picture.file)
      await writer.waitFor(
        (size) => ['max', 'value'].every((name) => document.querySelector('#upload')[name] === size),
        picture.size,
      )
      await watcher.shows('A picture was attached.')
      await thumbnailOf(writer, picture)
      const spentUrl = await thumbnailOf(watcher, picture)
      for (const url of [spentUrl, spentUrl.replace(/\?.*/, '')]) expect((await fetch(url)).status).toBe(401)

      await writer.waitFor(() => document.querySelector('#picture').value === '')
      await writer.chooseFile('#picture', path.join(folderWith({ 'a.svg': '<svg/>' }), 'a.svg'))
      await writer.shows('Choose a PNG, JPEG, GIF or WebP picture.')

      await writer.click('#sign-out')
      await feedIs(watcher, 'closed by the server')
      await watcher.shows('You have signed out.')
      expect(await watcher.run(() => document.querySelector('#thumbnail').src)).toBe('')
      await writer.waitFor(
        () =>
          document.querySelector('#signed-out')?.checkVisibility() && !document.querySelector('#lanes li'),
      )
      await writer.click('#sign-in')
      await writer.shows('These are example accounts.')
    },
  )
})
