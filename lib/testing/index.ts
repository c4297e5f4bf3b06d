export { tokenFor, type TokenForOptions } from '../tokens/token-for'
