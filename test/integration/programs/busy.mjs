import { TieredCache } from 'coldpack';
import busy from './busy.cjs';

busy(TieredCache, 500).then((usedThreads) => console.log(usedThreads ? 'on threads' : 'without'));
