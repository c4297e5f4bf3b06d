export { tokenFor, type TokenForOptions } from '../logins/token-for'
