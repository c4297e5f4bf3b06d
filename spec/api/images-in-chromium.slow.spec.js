import express from 'express'
import { launchChromium } from '../../harness/chromium'
import { listen } from '../../harness/loopback'
import { startSuite } from '../support/suite'

const LOGO = '<svg xmlns="http://www.w3.org/2000/svg" width="1" height="1"/>'

it('a page can fetch a public file that it has already shown as an image', async () => {
  const origin = await listen(express().use((req, res) => res.send('<!doctype html><title>Shop</title>')))
  const { api } = await startSuite({
    api: { origins: [origin], credentialsRequired: false },
    routes: (app) =>
      app.get('/logo', (req, res) => res.set('Cache-Control', 'max-age=600').type('svg').send(LOGO)),
  })
  const page = await (await launchChromium()).newPage()
  await page.goto(origin)
  const fetched = await page.evaluate(async (src) => {
    await Object.assign(new Image(), { src }).decode()
    return (await fetch(src)).text()
  }, `${api}/logo`)
  expect(fetched).toBe(LOGO)
})
