import { createRoot } from 'react-dom/client'
import { App } from '../form-page'

createRoot(document.querySelector('main') as HTMLElement).render(<App />)
