import { createHash } from 'node:crypto'
import { isHashedName } from '../../lib/host/files/hashed-names'

const words = (text) => text.trim().split(/\s+/)

it('knows the names that bundlers make', () => {
  const names = words(`
    /assets/index-D8b4DHJx.js /assets/index-DiwrgTda.css /assets/react-CHdo91hT.svg /assets/a-B_x9Qk2Z.js
    /_app/immutable/chunks/BfG3x_9a.js /_nuxt/entry.Cq7x2LmZ.css /polyfills-FFHMD2TL.js /chunk-B6TNHZQ6.js
    /static/js/main.3f2a9c1b.js /static/js/453.8ab44547.chunk.js /static/media/logo.6ce24c58023cc2f8fd88fe9d219db6c6.svg
    /_next/static/chunks/main-app-2dcde4753ea0d175.js /_next/static/css/a1f04c9e77b2d3e5.css
    /_next/static/chunks/0cz1d0mv5g_q7.js /workbox-5ffe50d4.js /app.4e8a1c2f.wasm`)
  expect(names.filter((name) => !isHashedName(name))).toEqual([])
})

it('takes no name that a person chose for one', () => {
  const stems = words(`
    sw service-worker registerSW ngsw-worker remoteEntry config env-config main jquery-3.7.1.min react-18.production.min
    app-settings app-SETTINGS app-OVERVIEW app-RELEASE2 app-HTML5APP app-ES6BUILD app-WEBVIEW2 app-3DVIEWER
    app-20240115 app-20240115a app-01feb2024 app-1700000000 app-deadbeef app-facade01 app-cafe2024 app-v2backup
    icon-192x192 icon-1024x768 android-chrome-512x512 apple-splash-2048x2732 logo-facebook hero-Banner01 hero-iPhone15
    hero-iPadPro2 Roboto-Regular OpenSans-SemiBold Inter-Variable Inter-BoldItal fa-solid-900 KaTeX_Main-Regular
    vendor-Html5Lib vendor-WebGL2Fx vendor-OAuth2UI vendor-NavBarV2 vendor-MyUIKit2 vendor-v2Beta3a vendor-MathJax3
    locale-en_US-v2 locale.zh-Hans locale-zh-Hant-TW config-PROD2024 report-Q3FY2024 photo-DSC01234 IMG_1234ABCD
    plugin-MARKDOWN plugin-WORKFLOW plugin-CHECKBOX plugin-WEBHOOKS plugin-XML2JSON plugin-CSV2XLSX plugin-WORK2MAP
    3d-viewer-app 2fa-setupform 1200x630-dark 3dmodelviewer MyWidget ToLength DataGrid ReactDOM i18n-a11y-k8s html2canvas.min x86_64-linux user-550e8400-e29b-41d4-a716-4466554a0b0c`)
  const paths = stems.flatMap((stem) =>
    ['js', 'png'].flatMap((ending) => [`/${stem}.${ending}`, `/assets/${stem}.${ending}`]),
  )
  const others = words(`
    /avatars/user-3f2a9c1b.png /assets/3f2a9c1b4d5e6f70.png /assets/sku-XK47B2QZ.jpg /3f2a9c1b.js
    /assets/data-3f2a9c1b.json /assets/report-3f2a9c1b.pdf /assets/3f2a9c1b/app.js
    /static/avatars/user-507f1f77bcf86cd799439011.jpg /assets/cover-507f1f77bcf86cd799439011.jpg
    /static/photos/cover.5d41402abc4b2a76b9719d911017c592.jpg /assets/covers/book-3f2a9c1b.png
    /assets/avatar-3f2a9c1b.png /_uploads/photo-3f2a9c1b.jpg /widgets/theme-507f1f77bcf86cd799439011.css
    /config/tenant-5d41402abc4b2a76b9719d911017c592.js`)
  expect([...paths, ...others].filter(isHashedName)).toEqual([])
})

it.each([
  ['base64url', 8, 0.7],
  ['hex', 8, 0.8],
  ['hex', 20, 0.99],
])('recognizes most %s hashes of %i characters', (encoding, length, share) => {
  const hashOf = (index) => createHash('sha256').update(String(index)).digest(encoding).slice(0, length)
  const names = Array.from({ length: 1000 }, (_, index) => `/assets/index-${hashOf(index)}.js`)
  expect(names.filter(isHashedName).length / names.length).toBeGreaterThan(share)
})
